package mcxml

import (
	"strconv"
	"time"

	"github.com/mcue/mcue/internal/base/xmltree"
)

// ownNumber returns an element in our namespace, or nil for zero.
func ownNumber(name string, value uint64) *xmltree.Element {
	return xmltree.Own.Text(name, strconv.FormatUint(value, 10)).If(value != 0)
}

// decodeNumber reads a child in our namespace. It returns zero if that is absent, unreadable or wider than bits.
func decodeNumber(parent *xmltree.Element, name string, bits int) uint64 {
	value, err := strconv.ParseUint(parent.First(xmltree.Own, name).Text(), 10, bits)
	if err != nil {
		return 0
	}
	return value
}

// longestDuration is the most that a reader takes: 49 days.
const longestDuration = (1<<32 - 1) * time.Millisecond

func ownDuration(name string, d time.Duration) *xmltree.Element {
	return ownNumber(name, uint64(min(max(d, 0), longestDuration).Milliseconds()))
}

func decodeDuration(parent *xmltree.Element, name string) time.Duration {
	return time.Duration(decodeNumber(parent, name, 32)) * time.Millisecond
}
