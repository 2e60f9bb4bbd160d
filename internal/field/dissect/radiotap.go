package dissect

import (
	"encoding/binary"

	"github.com/gopacket/gopacket/layers"
)

// inRadiotap reads an 802.11 frame behind the header that a monitor interface puts before it (radiotap.org).
// The length is that of both before the capture cut them.
func inRadiotap(data []byte, length int) ([]packet, frameFault) {
	const shortestHeader = 8
	if len(data) < shortestHeader || data[0] != 0 {
		return nil, unreadable
	}
	headerLength := int(binary.LittleEndian.Uint16(data[2:]))
	if headerLength < shortestHeader || headerLength > len(data) {
		return nil, unreadable
	}
	flags, ok := radiotapFlags(data[:headerLength])
	switch {
	case !ok:
		return nil, unreadable
	case flags.BadFCS():
		return nil, corrupt
	case headerLength == max(length, len(data)): // The radio reports a transmission that held no frame.
		return nil, noFault
	}
	f := wifiFrame{data: data[headerLength:], padded: flags.Datapad()}
	if flags.FCS() {
		lost := max(length, len(data)) - len(data)
		end := len(f.data) - max(fcsLength-lost, 0)
		if end < 0 {
			return nil, unreadable
		}
		f.data, f.fcs = f.data[:end], f.data[end:]
	}
	return f.packets()
}

// radiotapFlags finds the one field that we need. gopacket would read them all, but it takes a vendor
// namespace to begin with 8 octets instead of 6, and so refuses frames that have one.
func radiotapFlags(header []byte) (flags layers.RadioTapFlags, ok bool) {
	const bitmapLength, timerLength = 4, 8
	present := layers.RadioTapPresent(binary.LittleEndian.Uint32(header[4:]))
	if !present.Flags() {
		return 0, true
	}
	at := 4 + bitmapLength
	for bitmap := present; bitmap.EXT(); at += bitmapLength {
		if at+bitmapLength > len(header) {
			return 0, false
		}
		bitmap = layers.RadioTapPresent(binary.LittleEndian.Uint32(header[at:]))
	}
	if present.TSFT() { // Only this timer can precede the flags. It is aligned to its own size.
		at = roundUp(at, timerLength) + timerLength
	}
	if at >= len(header) {
		return 0, false
	}
	return layers.RadioTapFlags(header[at]), true
}
