"""What the engines need for delays: the delay history, and the breakpoints that it leaves in a solution."""
