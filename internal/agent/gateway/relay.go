// Package gateway is the part of an agent that relays between the air and the server.
// The deciding is done by a [relay.Bridge]. This package gives that its input, and carries out its effects.
package gateway

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/links"
	"github.com/mcue/mcue/internal/agent/onnetwork"
	"github.com/mcue/mcue/internal/agent/relay"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/agent/timeline"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/prose"
)

// Needs is what a relay uses, and does not own.
type Needs struct {
	Clock    *timeline.Timeline
	Random   *rand.Rand
	Settings *settings.InForce
	Links    *links.Links
	Server   *onnetwork.Side
	Warnings *report.Warnings
	Traffic  *report.Traffic
}

// Relay exists on every device, and does nothing on one that has never relayed.
type Relay struct {
	use Needs
	// bridge is made once the device relays and has a server. It outlives a reload that ends the relaying, with what it owes.
	bridge *relay.Bridge
	// stirred means that the bridge has had input since it last advanced.
	stirred bool
}

// New returns a relay without a bridge.
func New(needs Needs) *Relay { return &Relay{use: needs} }

func (r *Relay) enabled() bool { return r.use.Settings.Device().Gateway.Relay }

// Configure follows a change of configuration.
func (r *Relay) Configure() {
	if !r.enabled() {
		r.LoseServer("")
	}
	if r.bridge != nil || (r.enabled() && r.use.Settings.HasServer()) {
		r.configureBridge()
	}
}

func (r *Relay) configureBridge() {
	if r.bridge == nil {
		r.bridge = relay.NewBridge(r.use.Random)
		r.bridge.SetOnline(r.use.Clock.Now(), r.use.Server.Online())
	}
	config := relay.Config{Config: r.use.Settings.Machine(), Credentials: make(map[announce.UserID]bool)}
	config.TFE1 = cmp.Or(config.TFE1, emergency.DefaultTFE1)
	config.TFE2 = cmp.Or(config.TFE2, emergency.DefaultTFE2)
	for _, credential := range r.use.Settings.Device().Gateway.Credentials {
		config.Credentials[credential.User.Canonical()] = r.use.Settings.HasServer()
	}
	r.bridge.Configure(config)
}

// Restore takes up what was owed to the server, whether or not the device still relays.
func (r *Relay) Restore(owed []emergency.Standing) {
	if len(owed) > 0 {
		r.configureBridge()
		r.input(func(now time.Time) { r.bridge.Restore(now, owed) })
	}
}

// Owed returns what the server has yet to take, with times by the wall clock, to be stored.
func (r *Relay) Owed() (owed []emergency.Standing) {
	if r.bridge == nil {
		return nil
	}
	for _, standing := range r.bridge.Owed() {
		owed = append(owed, standing.MapTimes(r.use.Clock.Wall))
	}
	return owed
}

// input calls give only if there is a bridge.
func (r *Relay) input(give func(now time.Time)) {
	if r.bridge != nil {
		r.stirred = true
		give(r.use.Clock.Now())
	}
}

// Hear takes a message that is news on the air. What began at the server, and what is about the device's own user, stays out.
func (r *Relay) Hear(v *announce.View, hops prose.Hops) {
	if hops < prose.FromServer && !r.use.Settings.IsUser(announce.UserID(v.Originator)) {
		r.input(func(now time.Time) { r.bridge.Hear(now, v) })
	}
}

// HearServerAlert takes an alert that the server has notified.
func (r *Relay) HearServerAlert(alert emergency.ServerAlert) {
	if r.enabled() {
		r.input(func(now time.Time) { r.bridge.HearServerAlert(now, alert) })
	}
}

// HearServerCancel takes a cancel that the server has notified. The device announces the cancel of its own user's alert itself.
func (r *Relay) HearServerCancel(alert emergency.ServerAlert, by announce.UserID) {
	if r.enabled() && !r.use.Settings.IsUser(alert.User) {
		r.input(func(now time.Time) { r.bridge.HearServerCancel(now, alert, by) })
	}
}

// HearServerReply takes the acknowledgements, an answer or a receipt for someone on the air.
func (r *Relay) HearServerReply(group announce.GroupID, record announce.Record, word mcxml.Relayed) {
	r.input(func(time.Time) { r.bridge.ServerSays(group, record, word) })
}

// SetOnline says that the gateway's session has begun or ended.
func (r *Relay) SetOnline(online bool) {
	r.input(func(now time.Time) { r.bridge.SetOnline(now, online) })
}

// ServerKeepsRecords says that the server of this session does.
func (r *Relay) ServerKeepsRecords() {
	r.input(func(time.Time) { r.bridge.ServerKeepsRecords() })
}

// LoseServer says that the server can no longer tell of cancels on a group, or on any if that is empty.
func (r *Relay) LoseServer(group announce.GroupID) {
	r.input(func(now time.Time) { r.bridge.LoseServer(now, group) })
}

// HasWork reports whether [Relay.Advance] is due.
func (r *Relay) HasWork() bool {
	return r.bridge != nil && (r.stirred || deadline.Due(r.bridge.Deadline(), r.use.Clock.Now()))
}

// Advance sends what is due in both directions, and reports whether [Relay.Owed] has changed.
func (r *Relay) Advance() (save bool) {
	r.stirred = false
	effects := r.bridge.Advance(r.use.Clock.Now())
	for _, message := range effects.Air {
		r.use.Links.Transmit(message, prose.FromServer)
	}
	for _, request := range effects.Requests {
		r.ask(request)
	}
	for _, refusal := range effects.Refusals {
		r.warnOf(refusal)
	}
	if effects.Full {
		r.use.Traffic.OverLimit("bridge",
			"the relay carries 512 alerts, 256 of them unverified, and no more; a device may be flooding the group")
	}
	return effects.Save
}

// ask sends a request with its user's own credentials if the bridge wants that, and else with the gateway's.
func (r *Relay) ask(request relay.Request) {
	answered := func(verdict mcxml.Verdict) {
		r.input(func(now time.Time) { request.Answered(now, verdict) })
	}
	credentials := r.use.Settings.Device().Gateway.Credentials
	i := slices.IndexFunc(credentials, func(c groupcfg.Credential) bool { return c.User.Canonical() == request.As })
	if i < 0 {
		r.use.Server.Client().Pass(request.Body, answered)
	} else {
		r.use.Server.SendAs(credentials[i], request.Body, answered)
	}
}

const refusedWarning = "relay-refused"

func (r *Relay) warnOf(refusal relay.Refusal) {
	reason := refusal.Verdict.Explain(mcxml.Matter{Act: "relay for {user}", User: refusal.User, Relayed: true})
	if refusal.OfCancel {
		r.use.Warnings.RaiseFor(report.Lingering, report.Key{Code: refusedWarning, Subject: "cancel"},
			"the server did not take the cancel of %s from this gateway (%v), and may still hold the alert; tell the dispatcher",
			refusal.User, reason)
		return
	}
	r.use.Warnings.RaiseFor(report.Lingering, report.Key{Code: refusedWarning, Subject: "alert"},
		`the server did not take the alert of %s from this gateway: %v; it needs the right "relay", or that user's credentials`,
		refusal.User, reason)
}

// CredentialsRefused warns that the server will not let the gateway log on in another user's name.
func (r *Relay) CredentialsRefused(reason error) {
	r.use.Warnings.RaiseFor(report.Lingering, report.Key{Code: refusedWarning, Subject: "credentials"},
		"the server refuses credentials that this gateway holds (%v); renew them", reason)
}

// Deadline returns when [Relay.Advance] next has work, or the zero time.
func (r *Relay) Deadline() time.Time {
	if r.bridge == nil {
		return time.Time{}
	}
	return r.bridge.Deadline()
}
