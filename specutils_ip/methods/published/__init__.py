"""The method of Milaković & Jethwa (2024), and the Gaussian baseline that shares its line fits."""
