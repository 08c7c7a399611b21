"""What the stages are made of: the steps on a schedule, on powers and on a path, each with the others held fixed."""
