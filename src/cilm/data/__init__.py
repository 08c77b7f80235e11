"""Files and frames in, a validated immutable `Outbreak` out."""
