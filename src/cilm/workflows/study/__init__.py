"""The simulation study of Zhang, Deardon and Deeth."""
