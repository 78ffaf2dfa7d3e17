"""Tests that watch units fail, under any life distribution: likelihood, simulation, information."""
