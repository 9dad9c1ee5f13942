"""The Fabry-Pérot etalon: a regular train of resolved peaks, whose wavelengths follow from its gap."""
