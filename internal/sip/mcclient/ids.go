package mcclient

import (
	"slices"

	"github.com/mcue/mcue/announce"
)

// sameID compares two URIs in their canonical form. So do the functions on sets below.
func sameID[ID ~string](a, b ID) bool {
	return a == b || announce.UserID(a).Canonical() == announce.UserID(b).Canonical()
}

func holds[ID ~string](ids []ID, id ID) bool {
	return slices.ContainsFunc(ids, func(other ID) bool { return sameID(other, id) })
}

// without returns, in a new slice, the IDs that are not among the unwanted.
func without[ID ~string](ids, unwanted []ID) []ID {
	return slices.DeleteFunc(slices.Clone(ids), func(id ID) bool { return holds(unwanted, id) })
}

// common returns, in a new slice, the IDs that are among the others too.
func common[ID ~string](ids, others []ID) []ID {
	return slices.DeleteFunc(slices.Clone(ids), func(id ID) bool { return !holds(others, id) })
}

func sameSet[ID ~string](a, b []ID) bool { return len(without(a, b)) == 0 && len(without(b, a)) == 0 }

// changed returns the set with some IDs added or removed.
func changed[ID ~string](set, ids []ID, add bool) []ID {
	if !add {
		return without(set, ids)
	}
	set = slices.Clone(set)
	for _, id := range ids {
		if !holds(set, id) {
			set = append(set, id)
		}
	}
	return set
}
