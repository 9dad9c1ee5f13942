%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://specutils-ip/schemas/calibration-1.2.0
title: Profiles, line positions and wavelength solutions
description: |
  What was measured from exposures of combs, lamps and etalons. Pixels count from zero, and wavelengths are
  vacuum angstroms.

definitions:
  array:
    anyOf:
      - $ref: "#/definitions/packed"
      - tag: "tag:stsci.edu:asdf/core/ndarray-1.*"
  packed:
    description: |
      A large array, rearranged without loss so that it compresses well. Row k of `planes` holds byte k of
      little-endian unsigned integers, in the array's `shape`. Read 0, 1, 2, 3... as 0, -1, 1, -2..., and take
      the cumulative sum along `axis`, `differences` times, wrapping on overflow. The values are these integers
      times 2 to the power of `exponent` if there is one, and otherwise have these integers' bits.
    type: object
    properties:
      dtype: {type: string}
      shape:
        type: array
        items: {type: integer, minimum: 0}
      exponent: {type: integer}
      axis: {type: integer, minimum: 0}
      differences: {type: integer, minimum: 0, maximum: 16}
      planes:
        tag: "tag:stsci.edu:asdf/core/ndarray-1.*"
    required: [dtype, shape, axis, differences, planes]
  stack:
    description: |
      One array for each of an entry's `orders`, along the first axis. If their lengths differ they are
      `joined` instead, and array k runs from `limits[k]` to `limits[k + 1]`.
    anyOf:
      - $ref: "#/definitions/array"
      - type: object
        properties:
          joined: {$ref: "#/definitions/array"}
          limits: {$ref: "#/definitions/integers"}
        required: [joined, limits]
  stacks:
    type: object
    additionalProperties: {$ref: "#/definitions/stack"}
  integers:
    type: array
    items: {type: integer}
  quantity:
    type: object
    properties:
      unit: {type: string}
    required: [value, unit]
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
      columns:
        type: object
        additionalProperties: {$ref: "#/definitions/array"}
    required: [names, units, meta, columns]
  grids:
    description: |
      Unit-area profiles at nodes along each order, mixed linearly between nodes. Orders whose arrays differ
      at most in length share one entry.
    type: array
    items:
      type: object
      properties:
        orders: {$ref: "#/definitions/integers"}
        properties: {$ref: "#/definitions/stacks"}
        departures: {$ref: "#/definitions/stacks"}
      additionalProperties: {$ref: "#/definitions/stack"}
      required: [orders, offset, pixel, value, properties]
  source:
    description: |
      A comb has its frequencies, if they are known. A lamp may have a list of `lines`, and a `width`, or one
      for each species. An etalon may have the `gap` and `finesse` that were given, and the measured `cavity`.
      Absorption has `templates`, numbered in their sequence. Each has a `name`, whether it is `moving`, perhaps
      a `resolution`, and a `transmission` against the natural `log_wavelength` in vacuum angstroms.
    type: object
    properties:
      kind: {enum: [comb, lamp, etalon, absorption]}
      f0_GHz: {type: number}
      fr_GHz: {type: number}
      estimated: {type: boolean}
      lines: {$ref: "#/definitions/table"}
      width: {type: object}
      gap: {$ref: "#/definitions/quantity"}
      finesse: {type: number}
      cavity:
        type: object
        properties:
          wavelength: {$ref: "#/definitions/quantity"}
          gap: {$ref: "#/definitions/quantity"}
          gap_err: {$ref: "#/definitions/quantity"}
          anchored: {type: boolean}
        required: [wavelength, gap, gap_err, finesse, finesse_err]
    required: [kind]

type: object
properties:
  orders:
    description: The calibrated orders.
    $ref: "#/definitions/integers"
  rows:
    description: The labels of all the frame's rows.
    $ref: "#/definitions/integers"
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
  sources:
    type: array
    items: {$ref: "#/definitions/source"}
  exposure_sources:
    description: For each exposure, the index of its entry in `sources`.
    $ref: "#/definitions/integers"
  comb:
    description: The comb of the first exposure that has one.
    $ref: "#/definitions/source"
  settings:
    type: object
    properties:
      centre:
        description: |
          The zero point of the profiles, to which the line positions and the solutions refer: where two
          neighbouring pixels get the same flux, or midway between the points of half height.
        enum: [anderson-king, half-maximum]
      wavelength_range:
        description: The rough range in which a lamp's solution was sought.
        type: array
        items: {type: number}
        minItems: 2
        maxItems: 2
      known_lines:
        description: The order, the pixel and the wavelength of each line that the user identified.
        type: array
        items:
          type: array
          items: [{type: integer}, {type: number}, {type: number}]
          minItems: 3
          maxItems: 3
      exclude:
        description: The wavelengths of the listed lines that were not to be used.
        type: array
        items: {type: number}
    required: [method]
  notes:
    type: array
    items: {type: string}
  meta:
    description: |
      The instrument, the inputs with their checksums, and the package versions. The exposure of a solved lamp
      has `log_odds_over_chance` and `log_odds_over_rival`, which are natural logarithms.
    type: object
  lines: {$ref: "#/definitions/table"}
  missing_lines: {$ref: "#/definitions/table"}
  profiles: {$ref: "#/definitions/grids"}
  velocity_profiles: {$ref: "#/definitions/grids"}
  solutions:
    description: |
      Stacked as the grids are. `table` holds the wavelengths at every third of a pixel from -1 to n_pixels,
      to be interpolated linearly, and `error` their standard deviations in pixels, at 257 evenly spaced
      places over the same range.
    type: array
    items:
      type: object
      properties:
        orders: {$ref: "#/definitions/integers"}
      additionalProperties: {$ref: "#/definitions/stack"}
      required: [orders, table, error, coverage, steps, excess, freedom]
  sha256:
    description: A digest of all the other entries, unpacked, by which damage is noticed.
    type: string
required: [orders, rows, n_pixels, skipped, seams, seam_widths, sources, exposure_sources, settings, notes, meta,
           lines, missing_lines, profiles, velocity_profiles, solutions, sha256]
...
