%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://specutils-ip/schemas/profile_table-1.0.0
title: Profiles by wavelength
description: |
  Profiles that are mixed linearly between their wavelengths, each with unit area. Beyond the first and the
  last wavelength the nearest holds. The samples of all profiles are stored end to end.
examples:
  - - A profile that widens to the red
    - |
      !<asdf://specutils-ip/tags/profile_table-1.0.0>
        wavelength: !unit/quantity-1.2.0
          value: !core/ndarray-1.1.0 [1200.0, 1300.0]
          unit: !unit/unit-1.0.0 Angstrom
        samples: [5, 5]
        offset: !core/ndarray-1.1.0 [-0.2, -0.1, 0.0, 0.1, 0.2, -0.2, -0.1, 0.0, 0.1, 0.2]
        value: !core/ndarray-1.1.0 [0.0, 0.4, 1.0, 0.4, 0.0, 0.0, 0.6, 1.0, 0.6, 0.0]
        unit: !unit/unit-1.0.0 Angstrom
type: object
properties:
  wavelength:
    description: The ascending wavelengths of the profiles.
    tag: tag:stsci.edu:asdf/unit/quantity-1.*
  samples:
    description: The number of samples in each profile.
    type: array
    items: {type: integer, minimum: 4}
  offset:
    description: The distances from the line's centre, ascending within each profile.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  value:
    description: The profiles at those offsets, each on any scale.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  error:
    description: The standard deviations of the values, NaN for a profile that has none.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  unit:
    description: The unit of the offsets.
    $ref: "model-1.0.0#/definitions/unit"
  in_pixels:
    description: Whether offsets without a unit are known to be pixels.
    type: boolean
required: [wavelength, samples, offset, value]
additionalProperties: false
