# As in PX4 1.16 and 1.17.
uint32 MESSAGE_VERSION = 1
uint64 timestamp
uint64 takeoff_time
uint8 arming_state
uint8 nav_state
uint32 valid_nav_states_mask
uint16 failure_detector_status
bool failsafe
uint8 system_id
uint8 component_id
bool pre_flight_checks_pass
