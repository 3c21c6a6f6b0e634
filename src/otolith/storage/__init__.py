"""What Otolith writes: saved results and their migrations, the output folder, and data files."""
