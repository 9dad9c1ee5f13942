%YAML 1.1
---
id: asdf://specutils-ip/manifests/specutils-ip-1.2.0
extension_uri: asdf://specutils-ip/extensions/specutils-ip-1.2.0
title: Instrumental profiles, their models, and calibrations
description: The types of the specutils_ip package.
tags:
  - tag_uri: asdf://specutils-ip/tags/profile-1.1.0
    schema_uri: asdf://specutils-ip/schemas/profile-1.1.0
    title: A sampled profile shape
  - tag_uri: asdf://specutils-ip/tags/profile_table-1.0.0
    schema_uri: asdf://specutils-ip/schemas/profile_table-1.0.0
    title: Profiles by wavelength
  - tag_uri: asdf://specutils-ip/tags/empirical_ip-1.0.0
    schema_uri: asdf://specutils-ip/schemas/empirical_ip-1.0.0
    title: An unresolved line
  - tag_uri: asdf://specutils-ip/tags/convolved-1.1.0
    schema_uri: asdf://specutils-ip/schemas/convolved-1.1.0
    title: A model seen through a profile
  - tag_uri: asdf://specutils-ip/tags/local_continuum-1.0.0
    schema_uri: asdf://specutils-ip/schemas/local_continuum-1.0.0
    title: A polynomial continuum around one line
  - tag_uri: asdf://specutils-ip/tags/template-1.0.0
    schema_uri: asdf://specutils-ip/schemas/template-1.0.0
    title: A tabulated spectrum with a velocity
  - tag_uri: asdf://specutils-ip/tags/calibration-1.2.0
    schema_uri: asdf://specutils-ip/schemas/calibration-1.2.0
    title: Profiles, line positions and wavelength solutions
