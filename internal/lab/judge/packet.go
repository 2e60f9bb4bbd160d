package judge

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/prose"
)

// content is what a datagram says, and who made it. A relay's copy shares it with the original.
type content struct {
	announce.Message
	sealed bool
	author *unit
	// serial rises with each datagram that anyone makes.
	serial int
	// pressedAt is the author's last press, if the message is about its own emergency.
	pressedAt time.Duration
	// mayLackRecord means that it is no fault of the author's if the message arrives unnamed.
	mayLackRecord bool
}

// packet is one sending of a datagram.
type packet struct {
	*content
	datagram prose.Datagram
	sentAt   time.Duration
	knows    knowledge
	// record is the packet just before, if this is its twin in the standard's form.
	record *packet
	// fates and arrivedAt are by receiver.
	fates     [roleCount]fate
	arrivedAt [roleCount]time.Duration
}

// air reads datagrams, and draws their fates.
type air struct {
	random    *rand.Rand
	companion announce.CompanionDecoder
	channels  map[netip.Addr]*prose.Channel
	latitudes map[string]float64
	serial    int
	// arriving is the packet that an agent is being given, and so may pass on.
	arriving *packet
}

func newAir(f fleets, random *rand.Rand) air {
	a := air{random: random, channels: make(map[netip.Addr]*prose.Channel), latitudes: make(map[string]float64)}
	for _, g := range slices.Concat(f.fire.Groups, f.withoutGroup.Groups[:1], f.police.Groups[:1]) {
		channel, err := prose.NewChannel(prose.Group{ID: g.ID, Address: g.Address, Keys: g.Keys}, nil)
		if err != nil {
			panic(err)
		}
		a.channels[g.Address] = channel
	}
	return a
}

// read panics on a datagram that it cannot read, since the product made it.
func (a *air) read(d prose.Datagram) (message announce.Message, sealed bool) {
	var view announce.View
	var box []byte
	var err error
	if d.To.Port() == announce.Port {
		view, err = announce.Decode(d.Payload)
	} else {
		view, box, err = a.companion.Decode(d.Payload)
	}
	opened := &view
	if box != nil {
		opened, err = a.channels[d.To.Addr()].Open(box)
	}
	if err != nil {
		panic(err)
	}
	return opened.Message(), box != nil
}

// latitude returns zero, which is no raise's, for a position that is absent.
func (a *air) latitude(location []byte) float64 {
	latitude, known := a.latitudes[string(location)]
	if !known {
		at, _ := announce.DecodeLocation(location) // On an error it is the zero position.
		latitude = at.Lat
		a.latitudes[string(location)] = latitude
	}
	return latitude
}

// newPacket reads what an agent sends, and pairs a standard message with the record that went just before it.
func (r *run) newPacket(from *unit, d prose.Datagram) *packet {
	p := &packet{datagram: d, sentAt: r.world.Now, knows: *r.knowledgeNow(from)}
	original := r.air.arriving
	passedOn := original != nil && d.Interface != "" && bytes.Equal(original.datagram.Payload, d.Payload)
	if passedOn {
		p.content = original.content
	} else {
		r.air.serial++
		p.content = &content{author: from, serial: r.air.serial, pressedAt: from.own.pressedAt}
		p.Message, p.sealed = r.air.read(d)
	}
	switch last := from.lastRecord; {
	case !p.Type.Standard() || p.sealed:
	case !p.unnamed():
		from.lastRecord = p
	case last != nil && last.sentAt == p.sentAt && last.saysTheSame(p):
		p.record = last
		from.lastRecord = nil
	}
	if p.unnamed() && !passedOn {
		p.mayLackRecord = p.record != nil || r.mayOmitRecord(from, p.Originator)
	}
	return p
}

// unnamed reports whether the packet is in the standard's form, which cannot say which alert it means.
func (p *packet) unnamed() bool { return p.datagram.To.Port() == announce.Port }

func (p *packet) saysTheSame(other *packet) bool {
	return p.Type == other.Type && p.Group == other.Group && p.Originator == other.Originator && p.Sender == other.Sender
}

// named returns the alert whose ID the packet has, or nil.
func (r *run) named(p *packet) *alert {
	if p.Alert() == 0 {
		return nil
	}
	return r.byID[api.DescribeID(p.Alert())]
}
