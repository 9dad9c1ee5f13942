"""The ASDF extension: converters, schemas and the manifest."""
