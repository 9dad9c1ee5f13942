%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://specutils-ip/schemas/convolved-1.1.0
title: A model seen through a profile
description: The convolution of a 1D model with a profile of unit area, which may change with wavelength.
examples:
  - - A Gaussian line on a pixel axis
    - |
      !<asdf://specutils-ip/tags/convolved-1.1.0>
        model: !transform/gaussian1d-1.1.0 {amplitude: 1.0, mean: 2047.3, stddev: 3.0}
        ip: !<asdf://specutils-ip/tags/empirical_ip-1.0.0>
          profile: !<asdf://specutils-ip/tags/profile-1.1.0>
            offset: !core/ndarray-1.1.0 [-4.0, -2.0, 0.0, 2.0, 4.0]
            value: !core/ndarray-1.1.0 [0.0, 0.4, 1.0, 0.6, 0.0]
          amplitude: 1.0
          x_0: 2047.0
          stretch: 1.0
allOf:
  - $ref: model-1.0.0
  - type: object
    properties:
      model:
        $ref: http://stsci.edu/schemas/asdf/transform/transform-1.4.0
      ip:
        anyOf:
          - tag: asdf://specutils-ip/tags/empirical_ip-1.*
          - tag: asdf://specutils-ip/tags/profile_table-1.*
      ip_width:
        description: The factor by which the profile is widened, if that is a parameter.
        type: number
      axis_unit:
        description: The unit of positions, where the model's parameters have none.
        $ref: "model-1.0.0#/definitions/unit"
      flux_unit:
        description: The unit of the result, where the model's parameters give none.
        $ref: "model-1.0.0#/definitions/unit"
    required: [model, ip]
