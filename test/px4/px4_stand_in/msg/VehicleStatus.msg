# As in PX4 1.18. Here and in the other files, most fields that nothing reads are left out.
uint32 MESSAGE_VERSION = 4
uint64 timestamp
uint64 takeoff_time
uint8 arming_state
uint8 nav_state
bool accepts_offboard_setpoints
uint32 valid_nav_states_mask
bool failsafe
uint8 system_id
uint8 component_id
bool pre_flight_checks_pass
