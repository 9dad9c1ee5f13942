%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://specutils-ip/schemas/template-1.0.0
title: A tabulated spectrum with a velocity
description: amplitude * flux(x / (1 + velocity / c)), interpolated as a profile is, and NaN beyond the table.
examples:
  - - A line at 3 km/s
    - |
      !<asdf://specutils-ip/tags/template-1.0.0>
        wavelength: !core/ndarray-1.1.0 [5499.8, 5499.9, 5500.0, 5500.1, 5500.2]
        flux: !core/ndarray-1.1.0 [1.0, 0.8, 0.4, 0.8, 1.0]
        amplitude: 1.0
        velocity: 3.0
allOf:
  - $ref: model-1.0.0
  - type: object
    properties:
      wavelength:
        description: The ascending rest wavelengths.
        $ref: "model-1.0.0#/definitions/value"
      flux:
        tag: tag:stsci.edu:asdf/core/ndarray-1.*
      amplitude:
        $ref: "model-1.0.0#/definitions/value"
      velocity:
        description: In km/s if it has no unit.
        $ref: "model-1.0.0#/definitions/value"
    required: [wavelength, flux, amplitude, velocity]
