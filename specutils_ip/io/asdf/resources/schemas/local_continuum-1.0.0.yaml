%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://specutils-ip/schemas/local_continuum-1.0.0
title: A polynomial continuum around one line
description: A power series in (x - centre) / half_width.
examples:
  - - A sloping continuum
    - |
      !<asdf://specutils-ip/tags/local_continuum-1.0.0>
        centre: 2047.0
        half_width: 20.0
        coefficients: [1000.0, -12.0]
allOf:
  - $ref: model-1.0.0
  - type: object
    properties:
      centre:
        $ref: "model-1.0.0#/definitions/value"
      half_width:
        $ref: "model-1.0.0#/definitions/value"
      coefficients:
        description: From the constant term upwards.
        type: array
        minItems: 1
        items:
          $ref: "model-1.0.0#/definitions/value"
    required: [centre, half_width, coefficients]
