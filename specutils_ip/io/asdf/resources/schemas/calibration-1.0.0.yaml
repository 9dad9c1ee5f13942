%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://specutils-ip/schemas/calibration-1.0.0
title: Profiles, line positions and wavelength solutions
description: |
  What was measured from a comb exposure. Arrays that every order has are stacked, with the orders
  along their first axis in the sequence of `orders`. Pixels count from zero, and wavelengths are
  vacuum angstroms.

definitions:
  array:
    tag: "tag:stsci.edu:asdf/core/ndarray-1.*"
  table:
    type: object
    properties:
      names:
        type: array
        items: {type: string}
      units:
        type: object
        additionalProperties: {type: string}
      meta:
        type: object
      rows:
        description: A structured array with one field for each name.
        $ref: "#/definitions/array"
    required: [names, units, meta, rows]
  grids:
    description: |
      Unit-area profiles at nodes along each order, mixed linearly between nodes. Orders whose arrays
      have the same shapes share one entry.
    type: array
    items:
      type: object
      properties:
        orders:
          type: array
          items: {type: integer}
        offset: {$ref: "#/definitions/array"}
        pixel: {$ref: "#/definitions/array"}
        value: {$ref: "#/definitions/array"}
        error: {$ref: "#/definitions/array"}
        pedestal_width: {$ref: "#/definitions/array"}
        pedestal: {$ref: "#/definitions/array"}
        shoulder: {$ref: "#/definitions/array"}
        fringes: {$ref: "#/definitions/array"}
        properties:
          type: object
          additionalProperties: {$ref: "#/definitions/array"}
      required: [orders, offset, pixel, value, properties]

type: object
properties:
  orders:
    description: The calibrated orders.
    type: array
    items: {type: integer}
  rows:
    description: The labels of all the frame's rows.
    type: array
    items: {type: integer}
  n_pixels:
    type: integer
  skipped:
    description: The reason for each order that was not calibrated.
    type: object
    additionalProperties: {type: string}
  seams:
    type: array
    items: {type: number}
  seam_widths:
    type: array
    items: {type: number}
  comb:
    type: object
    properties:
      f0_GHz: {type: number}
      fr_GHz: {type: number}
      estimated: {type: boolean}
    required: [f0_GHz, fr_GHz, estimated]
  settings:
    type: object
    required: [method]
  notes:
    type: array
    items: {type: string}
  meta:
    description: The instrument, the inputs with their checksums, and the package versions.
    type: object
  lines: {$ref: "#/definitions/table"}
  missing_lines: {$ref: "#/definitions/table"}
  profiles: {$ref: "#/definitions/grids"}
  velocity_profiles: {$ref: "#/definitions/grids"}
  solutions:
    description: Absent if the frame had no wavelengths.
    type: object
    properties:
      table:
        description: Wavelengths at every third of a pixel from -1 to n_pixels, interpolated linearly.
        $ref: "#/definitions/array"
      error:
        description: Standard deviations in pixels, at 257 evenly spaced places over the same range.
        $ref: "#/definitions/array"
      coverage: {$ref: "#/definitions/array"}
      steps: {$ref: "#/definitions/array"}
      excess: {$ref: "#/definitions/array"}
      freedom: {$ref: "#/definitions/array"}
    required: [table, error, coverage, excess, freedom]
  sha256:
    description: A digest of all the other entries, by which damage is noticed.
    type: string
required: [orders, rows, n_pixels, skipped, seams, seam_widths, settings, notes, meta, lines, missing_lines, profiles, sha256]
...
