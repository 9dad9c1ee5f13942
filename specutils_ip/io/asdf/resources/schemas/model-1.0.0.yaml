%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://specutils-ip/schemas/model-1.0.0
title: What the package's models have in common
description: A transform that may carry the errors of a fit.
definitions:
  unit:
    anyOf:
      - tag: tag:stsci.edu:asdf/unit/unit-1.*
      - tag: tag:astropy.org:astropy/units/unit-1.*
  value:
    anyOf:
      - type: number
      - tag: tag:stsci.edu:asdf/unit/quantity-1.*
      - tag: tag:stsci.edu:asdf/core/ndarray-1.*
allOf:
  - $ref: http://stsci.edu/schemas/asdf/transform/transform-1.4.0
  - type: object
    properties:
      errors:
        description: The standard deviation of each parameter that varied, in its unit.
        type: object
        additionalProperties: {type: number}
      covariance:
        description: The covariance of the free parameters, in their units.
        type: object
        properties:
          parameters:
            type: array
            items: {type: string}
          matrix:
            type: array
            items:
              type: array
              items: {type: number}
        required: [parameters, matrix]
