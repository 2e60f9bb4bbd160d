package announce

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
)

// Roll is the set of members that an originator has heard from, as a Bloom filter.
//
// It never omits a member who is on it, so nobody acknowledges twice for nothing.
// It may seem to hold one who is not; each roll call has a new Salt, so that
// member is asked by a later one.
type Roll struct {
	Salt   uint32
	Probes uint8
	Bits   []byte
}

// RollName is a member's ID reduced to what a [Roll] needs.
type RollName uint64

// RollName returns the first eight bytes of the SHA-256 of the canonical ID.
func (u UserID) RollName() RollName {
	sum := sha256.Sum256([]byte(u.Canonical()))
	return RollName(binary.BigEndian.Uint64(sum[:]))
}

const (
	// rollBytesPerMember makes a roll wrongly hold about one member in 2,000, where the datagram has room for it.
	rollBytesPerMember = 2
	maxRollProbes      = 8
)

// NewRoll returns the roll of the given members, in at most room bytes.
func NewRoll(members []RollName, salt uint32, room int) Roll {
	roll := Roll{Salt: salt}
	if len(members) == 0 || room <= 0 {
		return roll
	}
	roll.Bits = make([]byte, min(room, 8+rollBytesPerMember*len(members)))
	best := math.Round(math.Ln2 * float64(8*len(roll.Bits)) / float64(len(members)))
	roll.Probes = uint8(min(max(best, 1), maxRollProbes))
	for _, member := range members {
		for probe := range roll.Probes {
			index, mask := roll.bit(member, probe)
			roll.Bits[index] |= mask
		}
	}
	return roll
}

// Holds reports whether member seems to be on the roll.
func (r Roll) Holds(member RollName) bool {
	if len(r.Bits) == 0 {
		return false
	}
	for probe := range min(r.Probes, maxRollProbes) {
		if index, mask := r.bit(member, probe); r.Bits[index]&mask == 0 {
			return false
		}
	}
	return true
}

// bit returns the place of a member's bit for one probe. It mixes with the finaliser of SplitMix64,
// and is part of the wire format.
func (r Roll) bit(member RollName, probe uint8) (index uint64, mask byte) {
	x := uint64(member) ^ (uint64(r.Salt)<<8 | uint64(probe))
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	x = (x ^ x>>31) % uint64(8*len(r.Bits))
	return x / 8, 1 << (x % 8)
}
