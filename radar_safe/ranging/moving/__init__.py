"""What moves: Doppler bins, echoes with velocities, point clouds and walkers."""
