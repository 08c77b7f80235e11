"""Files and frames in, a validated `Outbreak` out."""
