"""The sets that hold the plant around a plan. `design.Design` is the one interface to both kinds."""
