"""Everything that knows a file format or an affine."""
