package sim

import (
	"fmt"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/prose"
)

// hop is how long a SIP message takes when nothing holds it back.
const hop = 5 * time.Millisecond

// Backbone stands in for SIP, between MC systems and to their clients.
type Backbone struct {
	*World
	// SkipXML hands bodies over without writing and reading them, which is many times faster.
	SkipXML bool
	// Watch, if set, sees each message as it is sent. What it returns, unless nil, is called just before the receiver has the message.
	Watch func(Message) (arrived func())

	// systems is sorted by name.
	systems []*System
}

// Message is a request or its verdict.
type Message struct {
	// From or To is nil where that end is the client. Between two systems, Client is nil.
	From, To *System
	Client   *Client
	// User is in whose name the client has logged on. A Deputy only speaks for them, and takes no alerts.
	User   announce.UserID
	Deputy bool
	// Body is that of the request, also in its verdict.
	Body    mcxml.Body
	Verdict *mcxml.Verdict
}

// NewBackbone returns one with no systems.
func NewBackbone(w *World) *Backbone { return &Backbone{World: w} }

// LoadFleet reads a fleet file. A sealed group gets a key that is made from its ID, so fleets that share the group share the key.
func LoadFleet(path string) (*groupcfg.Fleet, error) {
	config, err := groupcfg.Load(path)
	if err != nil {
		return nil, err
	}
	return config.Fleet, config.Fleet.SupplyKeys(func(id announce.GroupID) (key prose.Key, _ error) {
		copy(key[:], id)
		return key, nil
	})
}

func (b *Backbone) wall() time.Time { return b.Clock().Wall }

// watched shows a message to the watcher, and returns its arrival.
func (b *Backbone) watched(m Message, arrive func()) func() {
	if b.Watch == nil {
		return arrive
	}
	arrived := b.Watch(m)
	if arrived == nil {
		return arrive
	}
	return func() {
		arrived()
		arrive()
	}
}

// overWire returns what a receiver would read. It panics if that is nothing, since the product wrote the body.
func (b *Backbone) overWire(body mcxml.Body) mcxml.Body {
	if b.SkipXML {
		return detach(body)
	}
	read, err := mcxml.Decode(body.Encode())
	if err != nil {
		panic(fmt.Errorf("a SIP body cannot be read back: %w", err))
	}
	if body.Presence != nil {
		read.Presence.AboutAliases = body.Presence.AboutAliases // A session knows that by the subscription.
	}
	return read
}

// detach copies the parts of a body that its sender or its receiver may change afterwards.
func detach(body mcxml.Body) mcxml.Body {
	if body.Info == nil {
		return body
	}
	body.Info = new(*body.Info)
	if body.Info.Relayed != nil {
		body.Info.Relayed = new(*body.Info.Relayed)
	}
	return body
}

func (b *Backbone) verdictOverWire(sent mcxml.Verdict) mcxml.Verdict {
	verdict := mcxml.Verdict{Status: sent.Status, Body: b.overWire(sent.Body)}
	if !sent.OK() || !b.SkipXML {
		verdict.ReadWarning(sent.WarningHeader("x"))
	}
	return verdict
}
