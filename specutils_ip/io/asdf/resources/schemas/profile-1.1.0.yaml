%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://specutils-ip/schemas/profile-1.1.0
title: A sampled profile shape
description: |
  A cubic spline with not-a-knot ends through the samples, and zero beyond them. Where that would
  overshoot unevenly spaced samples, the curve is monotone between them.
examples:
  - - A profile with a tail to the red
    - |
      !<asdf://specutils-ip/tags/profile-1.1.0>
        offset: !core/ndarray-1.1.0 [-0.2, -0.1, 0.0, 0.1, 0.2]
        value: !core/ndarray-1.1.0 [0.0, 0.4, 1.0, 0.6, 0.0]
        unit: !unit/unit-1.0.0 Angstrom
type: object
properties:
  offset:
    description: The ascending distances from the line's centre.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  value:
    description: The profile at those offsets, on any scale.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  error:
    description: The standard deviations of the values.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  unit:
    description: The unit of the offsets.
    $ref: "model-1.0.0#/definitions/unit"
  in_pixels:
    description: Whether offsets without a unit are known to be pixels.
    type: boolean
required: [offset, value]
additionalProperties: false
