// Package onnetwork is the half of an agent that faces the MC service server. It owns the SIP client, decides when a new
// session is needed, and decides whether the own alert also goes on the air. It does no I/O itself.
package onnetwork

import (
	"errors"
	"math/rand/v2"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/agent/timeline"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// Port is the way to the server. No method may block. Only a device with a server needs one.
type Port interface {
	// Connect replaces the session, or with nil ends it.
	Connect(*mcclient.Account)
	Send(mcclient.Request)
	// SendAs sends a MESSAGE in another user's name. answered is called as an input to the agent.
	SendAs(account mcclient.Account, body mcxml.Body, answered func(mcxml.Verdict))
	SetUrgent(bool)
	Hurry()
}

// Needs is what the side uses, and does not own.
type Needs struct {
	Port     Port
	Clock    *timeline.Timeline
	Random   *rand.Rand
	Settings *settings.InForce
	Warnings *report.Warnings
}

// Side exists on every device, and is idle on one without a server.
type Side struct {
	use Needs

	// client is nil until a server is first configured. It outlives the server's removal, with any cancel that it owes.
	client *mcclient.Client
	// account is that of the present session. It is nil if there is no server.
	account *mcclient.Account
	// refused means that the server has refused the user's last log-on.
	refused bool
	// stirred means that the client has had input since it last advanced.
	stirred bool

	// offAir keeps the own alert off the air, until fallbackAt if that is set.
	offAir     bool
	fallbackAt time.Time
}

// New returns a side that has no client yet.
func New(needs Needs) *Side { return &Side{use: needs} }

// Restore takes up the client's stored state.
func (s *Side) Restore(user groupcfg.Profile, state mcclient.State) {
	s.client = mcclient.NewClient(user, state, s.use.Random)
}

// State returns the client's state to be stored, or nil if there has never been a server.
func (s *Side) State() *mcclient.State {
	if s.client == nil {
		return nil
	}
	return new(s.client.State().MapTimes(s.use.Clock.Wall))
}

// HasClient reports whether a server is configured, or ever was.
func (s *Side) HasClient() bool { return s.client != nil }

// Client returns the client, to give it input. The next call of [Side.Advance] carries out what follows from that.
func (s *Side) Client() *mcclient.Client {
	s.Stir()
	return s.client
}

// Stir says that the own alert's record or the position has changed, which the server may need to hear.
func (s *Side) Stir() { s.stirred = true }

// Online reports whether the user is authorised at the server.
func (s *Side) Online() bool { return s.client != nil && s.client.Online() }

// TakesNothing reports whether no server will take what the user owes: there is none, or it refuses them.
func (s *Side) TakesNothing() bool { return s.refused || !s.use.Settings.HasServer() }

// Configure follows a change of configuration. It replaces the session if anything that the old one rests on
// has changed, or if restart is set, and reports whether it did.
func (s *Side) Configure(restart bool) (replaced bool) {
	var account *mcclient.Account
	if s.use.Settings.HasServer() {
		account = s.configureClient()
	}
	neverNeeded := account == nil && s.account == nil
	unchanged := account != nil && s.account != nil && *account == *s.account
	if neverNeeded || (unchanged && !restart) {
		return false
	}
	s.account = account
	s.use.Port.Connect(account)
	return true
}

func (s *Side) configureClient() *mcclient.Account {
	device, profile := s.use.Settings.Device(), s.use.Settings.Profile()
	if s.client == nil {
		s.Restore(profile, mcclient.State{})
	}
	s.Client().Configure(profile, s.use.Settings.RegroupDomain())
	account := mcclient.Account{Server: *device.Server, User: device.User.ID, Client: s.client.ID(), Relay: device.Gateway.Relay}
	s.client.SetAccount(account)
	return &account
}

// Hurry ends the pause before the next attempt to connect, as when a link has returned.
func (s *Side) Hurry() {
	if s.account != nil {
		s.use.Port.Hurry()
	}
}

// SetOnline says that a session has begun or ended.
func (s *Side) SetOnline(online bool) {
	s.refused = false
	s.Client().SetOnline(s.use.Clock.Now(), online)
}

const (
	unreachableWarning = "server-unreachable"
	refusedWarning     = "server-refused"
)

// Reached ends the warning that [Side.NotReached] has raised.
func (s *Side) Reached() {
	s.use.Warnings.Clear(report.Key{Code: unreachableWarning})
	s.use.Warnings.Clear(report.Key{Code: refusedWarning})
}

// NotReached warns that there is no session, and why. It reports whether [Side.TakesNothing] has changed.
func (s *Side) NotReached(reason error) (changed bool) {
	server := s.use.Settings.Device().Server
	meanwhile := "alerts go off network only"
	if server.AlertPath == groupcfg.OnNetworkOnly {
		meanwhile = "your alerts reach nobody"
	}
	wasRefused := s.refused
	s.refused = errors.As(reason, new(mcclient.RefusedError))

	unreachable, refused := report.Key{Code: unreachableWarning}, report.Key{Code: refusedWarning}
	if s.refused {
		s.use.Warnings.Clear(unreachable)
		s.use.Warnings.RaiseFrom(report.FromServer, refused,
			"the server refuses this user (%v): %s; check the token, and that the user is in the fleet", reason, meanwhile)
	} else {
		s.use.Warnings.Clear(refused)
		s.use.Warnings.RaiseFrom(report.FromServer, unreachable,
			"cannot reach %v (%v): %s until it is back", server.Address, reason, meanwhile)
	}
	return s.refused != wasRefused
}

// SendAs sends a MESSAGE with the credentials that a gateway holds for another user. It needs a server to be configured.
func (s *Side) SendAs(credential groupcfg.Credential, body mcxml.Body, answered func(mcxml.Verdict)) {
	account := mcclient.DeputyOf(*s.account, credential)
	body.Info.ClientID = account.Client
	s.use.Port.SendAs(account, body, answered)
}

// HasWork reports whether [Side.Advance] is due.
func (s *Side) HasWork() bool {
	return s.account != nil && (s.stirred || deadline.Due(s.client.Deadline(), s.use.Clock.Now()))
}

// Advance sends the requests that are due, with the latest position and record of the own alert.
// It returns what the server has said since the last call, and whether [Side.State] has changed.
func (s *Side) Advance(at *announce.Location, own announce.Record) (notices []mcclient.Notice, save bool) {
	s.stirred = false
	s.client.SetLocation(at)
	s.client.SetRecord(own)
	effects := s.client.Advance(s.use.Clock.Now())
	s.use.Port.SetUrgent(s.client.Urgent())
	for _, request := range effects.Requests {
		s.use.Port.Send(request)
	}
	for _, errand := range effects.Errands {
		s.use.Port.SendAs(errand.As, errand.Body, func(verdict mcxml.Verdict) {
			s.Stir()
			errand.Answered(s.use.Clock.Now(), verdict)
		})
	}
	return effects.Notices, effects.Save
}

// Deadline returns when the side next has work, or the zero time.
func (s *Side) Deadline() time.Time {
	if s.account == nil {
		return time.Time{}
	}
	return deadline.Earliest(s.client.Deadline(), s.fallbackAt)
}
