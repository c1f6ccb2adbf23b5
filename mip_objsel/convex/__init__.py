"""One convex solve: its goal, the back ends that propose answers, and its bracket."""
