"""The fused lasso on the voxel graph."""
