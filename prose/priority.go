package prose

// PPPP is a ProSe Per-Packet Priority, from 1, the most urgent, to 8. Any other value counts as 1.
type PPPP uint8

// marking returns how datagrams of this priority are marked. The mapping is our own. Linux's default queue
// serves socket priority 6 first, 0 and 4 next, and the rest last. A priority above 6 needs a capability.
func (p PPPP) marking() (dscp, socketPriority int) {
	switch p {
	case 2:
		return 44, 6 // VOICE-ADMIT
	case 3:
		return 40, 6 // CS5
	case 4:
		return 34, 4 // AF41
	case 5:
		return 26, 4 // AF31
	case 6:
		return 18, 0 // AF21
	case 7, 8:
		return 0, 0
	default:
		return 46, 6 // EF
	}
}
