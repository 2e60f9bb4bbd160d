package dissect

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"

	"github.com/gopacket/gopacket/layers"
)

// gopacket reads the MAC header of IEEE 802.11. It knows neither the mesh control field nor aggregates (A-MSDU).

const (
	fcsLength = 4
	// subframeHeader is the size of the two addresses and the length before each part of an aggregate.
	subframeHeader = 14
	// snapPrefix is the LLC header that announces SNAP, which in turn gives an EtherType (RFC 1042).
	snapPrefix = "\xaa\xaa\x03"
)

// wifiFrame is an 802.11 frame, with what its radiotap header says of it.
type wifiFrame struct {
	data []byte
	// fcs is as much of the frame check sequence as was captured. Without radiotap nothing says whether there
	// is one, so it stays at the end of the data, where the lengths in IP and UDP leave it out.
	fcs []byte
	// padded means that the driver has moved the body to a multiple of 4 octets.
	padded bool
}

func (f wifiFrame) packets() ([]packet, frameFault) {
	const versionMask = 0x03
	if len(f.data) == 0 || f.data[0]&versionMask != 0 {
		return nil, unreadable
	}
	if !carriesData(layers.Dot11Type(f.data[0] >> 2)) {
		return nil, noFault
	}
	var header layers.Dot11
	if !decode(&header, slices.Concat(f.data, make([]byte, fcsLength))) { // gopacket always drops an FCS.
		return nil, unreadable
	}
	bodyAt := len(header.Contents)
	if f.padded {
		bodyAt = min(roundUp(bodyAt, 4), len(f.data))
	}
	body := f.data[bodyAt:]
	switch {
	case f.failsCheck(header.Contents, body):
		return nil, corrupt
	case header.Flags.WEP(): // The bit is named for WEP, but is set for every cipher.
		return nil, encrypted
	case header.FragmentNumber != 0:
		// A later fragment has no ports, and that is no fault. But a driver may have put the whole frame together.
		packets, _ := inMSDU(body)
		return packets, noFault
	case isAggregate(&header):
		return inAggregate(body)
	}
	return inMSDU(body)
}

// carriesData is false for management and control frames, and for the data subtypes without a body.
func carriesData(kind layers.Dot11Type) bool {
	const noBody = 0x10
	return kind.MainType() == layers.Dot11TypeData && kind&noBody == 0
}

// failsCheck verifies the FCS, since not every driver flags a frame that fails it. The padding was not on the air.
func (f wifiFrame) failsCheck(header, body []byte) bool {
	if len(f.fcs) < fcsLength {
		return false
	}
	return crc32.Update(crc32.ChecksumIEEE(header), crc32.IEEETable, body) != binary.LittleEndian.Uint32(f.fcs)
}

// isAggregate reads the bit "A-MSDU present" of the QoS control field.
func isAggregate(header *layers.Dot11) bool {
	const present = 0x80
	qosAt := 24 + len(header.Address4)
	return header.QOS != nil && header.Contents[qosAt]&present != 0
}

// meshControlLength returns the size of the 802.11s field that data begins with, or zero if there is none.
// It goes by the content, because the QoS bit that announces the field has other meanings outside a mesh.
func meshControlLength(data []byte) int {
	const fixedFields, addressLength, mostAddresses = 6, 6, 2
	if len(data) == 0 || data[0] > mostAddresses { // The flags give only the number of further addresses.
		return 0
	}
	return fixedFields + addressLength*int(data[0])
}

// inMSDU reads the body of a data frame, or one part of an aggregate.
func inMSDU(data []byte) ([]packet, frameFault) {
	data = data[min(meshControlLength(data), len(data)):]
	afterLLC, isSNAP := bytes.CutPrefix(data, []byte(snapPrefix))
	var snap layers.SNAP
	if !isSNAP || !decode(&snap, afterLLC) {
		return nil, unreadable
	}
	switch string(snap.OrganizationalCode) {
	case "\x00\x00\x00", "\x00\x00\xf8": // With these two, of RFC 1042 and IEEE 802.1H, the type is an EtherType.
		return inEtherType(snap.Type, snap.Payload)
	}
	return nil, noFault
}

func inAggregate(body []byte) (packets []packet, fault frameFault) {
	parts, whole := splitAggregate(body)
	if !whole {
		fault = unreadable
	}
	for _, part := range parts {
		found, partFault := inMSDU(part)
		packets = append(packets, found...)
		if partFault != noFault {
			fault = partFault
		}
	}
	return packets, fault
}

// subframeLayout is a way of writing the length of a part of an aggregate.
type subframeLayout struct {
	order binary.ByteOrder
	// omitsMeshControl means that the length does not count the mesh control field.
	omitsMeshControl bool
}

// splitAggregate returns the parts of an A-MSDU. Mesh radios write the lengths in three ways, all of which Linux
// accepts, so it takes the first way in which they add up. Failing that, it returns what it can of the usual way.
func splitAggregate(body []byte) (parts [][]byte, whole bool) {
	usual := subframeLayout{binary.BigEndian, false}
	for _, layout := range []subframeLayout{usual, {binary.BigEndian, true}, {binary.LittleEndian, true}} {
		if parts, whole := layout.split(body); whole {
			return parts, true
		}
	}
	return usual.split(body)
}

// split reports whether the parts fill the body, but for padding or an FCS.
func (l subframeLayout) split(body []byte) (parts [][]byte, whole bool) {
	for len(body) >= subframeHeader {
		part := body[subframeHeader:]
		length := int(l.order.Uint16(body[subframeHeader-2:]))
		if l.omitsMeshControl {
			length += meshControlLength(part)
		}
		if length > len(part) {
			return append(parts, part), false
		}
		parts = append(parts, part[:length])
		body = part[length:]
		if len(body) <= fcsLength {
			return parts, true
		}
		body = body[-(subframeHeader+length)&3:] // Each part is padded to a multiple of 4 octets.
	}
	return parts, len(parts) > 0 && len(body) <= fcsLength
}
