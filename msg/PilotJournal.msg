# From the ros2_control plug-in: each cycle since the last message. It is internal, and comes at least ten times a second.
uint32 protocol              # both ends must have the same
float64 session              # another after each activation; zero while the plug-in is inactive
uint64 first                 # the number of the first entry
float64[] entries            # as feedback/runtime/pilot.def has them

string[] state_interfaces    # in the order of an entry's reading, such as cart/position
string[] command_interfaces
string[] limited             # the interfaces on which the URDF has limits
float64[] limits             # the least and the most of each
