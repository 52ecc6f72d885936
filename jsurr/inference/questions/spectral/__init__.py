"""`spectrum_test` and `coherence_test`: by frequency, or as wavelet maps."""
