package prose

import (
	"cmp"
	"crypto/cipher"
	"errors"
	"net/netip"
	"time"

	"github.com/mcue/mcue/announce"
)

// Group is how a group is reached. It is stored with a live alert.
type Group struct {
	ID       announce.GroupID `cbor:"1,keyasint"`
	Address  netip.Addr       `cbor:"2,keyasint"`
	Priority PPPP             `cbor:"3,keyasint"`
	// Keys seal the group. The first is used for sending, and any opens a frame, which allows rotation.
	Keys []Key `cbor:"4,keyasint"`
	// SendPlain makes a group with keys send plain MONP as well, for members that have none.
	SendPlain bool `cbor:"5,keyasint"`
	// Template is set for a regroup, to the preconfigured group whose keys it uses. Its frames are sealed as that group's.
	// Regroups that share a template can thus open one another's frames, and do not report them as under a wrong key.
	Template announce.GroupID `cbor:"6,keyasint,omitzero"`
}

// Datagram is a UDP payload and the group address and port that it is sent to.
type Datagram struct {
	To      netip.AddrPort
	Payload []byte
	// Priority is used for sending only.
	Priority PPPP
	// Interface is where it arrived. For sending it may name the only one to send on.
	Interface string
	// From is where it came from.
	From netip.AddrPort
	Hops Hops
	// Arrived is when the kernel received it, by the wall clock, or zero if that is not known.
	Arrived time.Time
}

// Reasons why [Channel.Decode] refuses a datagram, beside those of package announce.
var (
	ErrOtherGroup = errors.New("not for this group")
	ErrNoKey      = errors.New("sealed frame that no key opens")
	ErrReplayed   = errors.New("sealed frame seen before, or overtaken")
)

// Channel encodes and decodes one group's datagrams. It is not safe for concurrent use.
type Channel struct {
	group   Group
	key     announce.GroupID // canonical
	ciphers []cipher.AEAD
	ledger  *Ledger

	// These are reused, so that decoding does not allocate.
	companion     announce.CompanionDecoder
	view          announce.View
	content, name []byte
}

// NewChannel returns the channel of a group. All the channels of a device share one ledger.
func NewChannel(group Group, ledger *Ledger) (*Channel, error) {
	c := &Channel{group: group, key: group.ID.Canonical(), ledger: ledger}
	for _, key := range group.Keys {
		aead, err := key.cipherFor(cmp.Or(group.Template, group.ID))
		if err != nil {
			return nil, err
		}
		c.ciphers = append(c.ciphers, aead)
	}
	return c, nil
}

// Encode returns the datagrams for a message: sealed, plain, both, or none if
// it has no stamp and the group sends nothing plain. A plain standard message
// follows its record, if it has one.
func (c *Channel) Encode(m announce.Message) ([]Datagram, error) {
	sealed := len(c.ciphers) > 0 && !m.Stamp.IsZero()
	plain := len(c.ciphers) == 0 || c.group.SendPlain
	standard := m.Type.Standard()
	named := sendsPlainRecord(&m, sealed)

	var datagrams []Datagram
	for _, form := range []struct {
		wanted bool
		port   uint16
		encode func() ([]byte, error)
	}{
		{sealed, announce.CompanionPort, func() ([]byte, error) { return c.seal(m) }},
		{plain && standard && named, announce.CompanionPort, m.EncodeRecord},
		{plain && standard && !m.RecordOnly, announce.Port, m.Encode},
		{plain && !standard && !sealed, announce.CompanionPort, m.Encode},
	} {
		if !form.wanted {
			continue
		}
		payload, err := form.encode()
		if err != nil {
			return nil, err
		}
		to := netip.AddrPortFrom(c.group.Address, form.port)
		datagrams = append(datagrams, Datagram{To: to, Payload: payload, Priority: c.group.Priority})
	}
	return datagrams, nil
}

// sendsPlainRecord reports whether a standard message that is sent plain has its record sent plain too.
// Members without the key need the record of an alert or a cancel, but not that of a reply which is also sent sealed.
func sendsPlainRecord(m *announce.Message, alsoSealed bool) bool {
	if m.Record.IsZero() || m.RecordSealed {
		return false
	}
	return !alsoSealed || m.Type == announce.Alert || m.Type == announce.Cancel
}

func (c *Channel) seal(m announce.Message) ([]byte, error) {
	content, err := m.EncodeContent(c.ledger.next())
	if err != nil {
		return nil, err
	}
	return announce.EncodeSealed(c.ciphers[0].Seal(nil, nil, content, nil))
}

// Decode returns the message in a datagram, if that was sent to this group's
// address and names this group. Only a message that was sealed has a stamp.
// One that names another group is returned too, with [ErrOtherGroup].
// The view is valid until the next call, and while the payload is.
func (c *Channel) Decode(d Datagram) (*announce.View, error) {
	var box []byte
	var err error
	switch {
	case d.To.Addr() != c.group.Address:
		return nil, ErrOtherGroup
	case d.To.Port() == announce.Port:
		c.view, err = announce.Decode(d.Payload)
	default:
		c.view, box, err = c.companion.Decode(d.Payload)
	}
	if box != nil {
		err = c.openFresh(box)
	}
	if err != nil {
		return nil, err
	}
	if announce.GroupID(c.view.Group) != c.key {
		c.name = announce.AppendCanonical(c.name[:0], c.view.Group)
		if announce.GroupID(c.name) != c.key {
			return &c.view, ErrOtherGroup
		}
	}
	return &c.view, nil
}

// Open returns the message in the box of a sealed frame, for looking at traffic.
// It checks neither the message's group nor whether it is a replay.
func (c *Channel) Open(box []byte) (*announce.View, error) {
	if _, err := c.open(box); err != nil {
		return nil, err
	}
	return &c.view, nil
}

// openFresh is like open, but refuses a replay.
func (c *Channel) openFresh(box []byte) error {
	seq, err := c.open(box)
	if err != nil {
		return err
	}
	// Acknowledgements and tests are not noted, which keeps the ledger to the few members who raise or answer.
	if c.view.Type.Replayable() {
		return nil
	}
	if !c.ledger.accept(c.key, seq) {
		return ErrReplayed
	}
	return nil
}

// open tries each key on a box, and leaves the message in c.view.
func (c *Channel) open(box []byte) (seq announce.Sequence, err error) {
	if cap(c.content) < len(box) && len(c.ciphers) > 0 {
		c.content = make([]byte, len(box))
	}
	for _, aead := range c.ciphers {
		if content, err := aead.Open(c.content[:0], nil, box, nil); err == nil {
			c.view, seq, err = c.companion.DecodeContent(content)
			return seq, err
		}
	}
	return seq, ErrNoKey
}
