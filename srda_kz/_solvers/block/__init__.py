"""The block form of the augmented Kaczmarz method."""
