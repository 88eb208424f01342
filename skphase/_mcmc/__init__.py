"""The Gibbs sampler of Bladt, Gonzalez and Lauritzen, and its diagnostics."""
