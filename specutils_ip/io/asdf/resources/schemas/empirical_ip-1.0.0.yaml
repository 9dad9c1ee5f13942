%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://specutils-ip/schemas/empirical_ip-1.0.0
title: An unresolved line
description: amplitude * psi(stretch * (x - x_0)), where psi is the profile scaled to a peak of one.
examples:
  - - A line on a pixel axis
    - |
      !<asdf://specutils-ip/tags/empirical_ip-1.0.0>
        profile: !<asdf://specutils-ip/tags/profile-1.0.0>
          offset: !core/ndarray-1.1.0 [-4.0, -2.0, 0.0, 2.0, 4.0]
          value: !core/ndarray-1.1.0 [0.0, 0.4, 1.0, 0.6, 0.0]
        amplitude: 1000.0
        x_0: 2047.3
        stretch: 1.0
allOf:
  - $ref: model-1.0.0
  - type: object
    properties:
      profile:
        tag: asdf://specutils-ip/tags/profile-1.*
      amplitude:
        $ref: "model-1.0.0#/definitions/value"
      x_0:
        $ref: "model-1.0.0#/definitions/value"
      stretch:
        $ref: "model-1.0.0#/definitions/value"
      offset_unit:
        description: The unit of the offsets, where the profile has none of its own.
        $ref: "model-1.0.0#/definitions/unit"
    required: [profile, amplitude, x_0, stretch]
