// Package hosting runs a device's own agent, and beside it one for each user that the device hosts (TS 23.280 4).
package hosting

import (
	"context"
	"crypto/subtle"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/platform"
)

// Options is what a gateway runs with.
type Options struct {
	// Options is for the device's own agent. The others share its network.
	agent.Options
	// Home returns the store and the clock of a hosted user, which are needed until ctx ends.
	Home func(ctx context.Context, user announce.UserID) (storage.Store, platform.Clock)
}

// Gateway is a device's agents, even if it hosts nobody. It is safe for concurrent use.
type Gateway struct {
	// Own is the agent of the device's own user.
	Own *agent.Agent

	options Options
	hub     *hub
	ctx     context.Context
	running sync.WaitGroup

	// changing is held while the set of guests is changed, which can take as long as a save.
	changing sync.Mutex

	mu sync.Mutex
	// self is the device's own user.
	self announce.UserID
	// guests is replaced and never changed, so a copy of the slice may be read without the mutex.
	guests []guest
}

// guest is a hosted user.
type guest struct {
	groupcfg.HostedUser
	agent *agent.Agent
	// stop returns once the agent has saved.
	stop func()
	// leaving means that the configuration has left the user out.
	leaving bool
}

// New returns a gateway that lives until ctx ends. The device's own agent answers once [Gateway.Run] is called.
func New(ctx context.Context, o Options) *Gateway {
	g := &Gateway{options: o, hub: newHub(o.Network), ctx: ctx}
	own := o.Options
	own.Network = g.hub.plug()
	own.Reloaded = func(device *groupcfg.Device) {
		g.host(device)
		if o.Reloaded != nil {
			o.Reloaded(device)
		}
	}
	g.Own = agent.New(own)
	g.running.Go(func() { g.hub.run(ctx) })
	g.host(o.Device)
	return g
}

// Run runs the device's own agent, and returns once every agent has stopped and saved.
func (g *Gateway) Run() {
	g.Own.Run(g.ctx)
	g.running.Wait()
}

func (g *Gateway) current() (self announce.UserID, guests []guest) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.self, g.guests
}

// host makes the hosted users those of a configuration.
// One who is left out, but still has an alert, a timer or a cancel to deliver, stays on without a token until that is over.
func (g *Gateway) host(device *groupcfg.Device) {
	g.changing.Lock()
	defer g.changing.Unlock()
	_, before := g.current()
	leaving := slices.Clone(before)
	var guests []guest
	for _, user := range device.Gateway.Users {
		id := user.Profile.ID.Canonical()
		i := slices.IndexFunc(leaving, func(other guest) bool { return other.Profile.ID.Canonical() == id })
		if i < 0 {
			guests = append(guests, g.start(user, device))
			continue
		}
		staying := leaving[i]
		staying.HostedUser = user
		staying.leaving = false
		staying.agent.Reconfigure(device.Hosted(user))
		guests = append(guests, staying)
		leaving = slices.Delete(leaving, i, i+1)
	}
	for _, gone := range leaving {
		if state, _ := gone.agent.OwnState(g.ctx); !state.Live() {
			gone.stop()
			continue
		}
		if !gone.leaving {
			g.running.Go(func() { g.seeOff(gone.agent) })
		}
		gone.leaving = true
		gone.APIToken = ""
		guests = append(guests, gone)
	}
	g.set(device.User.ID, guests)
}

func (g *Gateway) set(self announce.UserID, guests []guest) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.self = self
	g.guests = guests
}

// seeOff stops a leaving user's agent once it has nothing under way. It would otherwise go on confirming alerts in their name.
func (g *Gateway) seeOff(leaving *agent.Agent) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for waiting := true; waiting; {
		select {
		case <-ticker.C:
			waiting = g.stopIfDone(leaving)
		case <-g.ctx.Done():
			return
		}
	}
}

// stopIfDone reports whether the agent is still to be waited for. A later reload may have taken its user back, or stopped it.
func (g *Gateway) stopIfDone(leaving *agent.Agent) (waiting bool) {
	g.changing.Lock()
	defer g.changing.Unlock()
	self, guests := g.current()
	i := slices.IndexFunc(guests, func(one guest) bool { return one.agent == leaving && one.leaving })
	if i < 0 {
		return false
	}
	if state, _ := leaving.OwnState(g.ctx); state.Live() {
		return true
	}
	guests[i].stop()
	g.set(self, slices.Delete(slices.Clone(guests), i, i+1))
	return false
}

func (g *Gateway) start(user groupcfg.HostedUser, device *groupcfg.Device) guest {
	// The home outlives the agent, which saves as it stops.
	home, leaveHome := context.WithCancel(context.WithoutCancel(g.ctx))
	store, clock := g.options.Home(home, user.Profile.ID)
	network := g.hub.plug()
	a := agent.New(agent.Options{
		Device:  device.Hosted(user),
		Network: network,
		Store:   store,
		Clock:   clock,
		// Each hosted user has a journal. In the device's log, they would all repeat the same alerts.
		Log:     slog.New(slog.DiscardHandler),
		Backlog: backlog,
	})
	ctx, stop := context.WithCancel(g.ctx)
	g.running.Go(func() {
		defer leaveHome()
		defer g.hub.unplug(network)
		a.Run(ctx)
	})
	return guest{HostedUser: user, agent: a, stop: func() {
		stop()
		<-home.Done()
	}}
}

// backlog is how many events a hosted user's journal or reader may fall behind. It is less than the default, to save
// memory, and still holds the confirmations of a group of 1,000.
const backlog = 1024

// Find returns the agent of a user, and their token if they are hosted.
// The user is named by ID, by name or by the user part of the ID, and "" is the device's own.
func (g *Gateway) Find(reference string) (*agent.Agent, groupcfg.Secret, error) {
	self, guests := g.current()
	key := announce.UserID(reference).Canonical()
	if reference == "" || key == self.Canonical() {
		return g.Own, "", nil
	}
	var matches []guest
	for _, guest := range guests {
		if guest.Profile.ID.Canonical() == key {
			return guest.agent, guest.APIToken, nil
		}
		if api.IsCalled(guest.Profile.ID, guest.Profile.Name, reference) {
			matches = append(matches, guest)
		}
	}
	if len(matches) != 1 {
		return nil, "", &api.Error{Code: api.CodeUnknownUser, Message: whyNotFound(reference, matches, guests)}
	}
	return matches[0].agent, matches[0].APIToken, nil
}

// whyNotFound explains a reference that matches no hosted user, or several.
func whyNotFound(reference string, matches, guests []guest) string {
	const mostSuggested = 40
	if len(matches) > 1 {
		return fmt.Sprintf("%q could be %s or %s; give the whole ID", reference, matches[0].Profile.ID, matches[1].Profile.ID)
	}
	if len(guests) == 0 || len(guests) > mostSuggested {
		return fmt.Sprintf("%q is not hosted here; gateway.users lists those who are", reference)
	}
	known := make([]string, len(guests))
	for i, guest := range guests {
		known[i] = string(guest.Profile.ID)
	}
	return fmt.Sprintf("%q is not hosted here; %s", reference, problem.Remedy(reference, known))
}

// ByToken returns the agent of the hosted user with a token, or nil.
func (g *Gateway) ByToken(token groupcfg.Secret) api.Agent {
	_, guests := g.current()
	for _, guest := range guests {
		if guest.APIToken != "" && subtle.ConstantTimeCompare([]byte(guest.APIToken), []byte(token)) == 1 {
			return guest.agent
		}
	}
	return nil
}

// Hosted returns the hosted users' agents.
func (g *Gateway) Hosted() (agents []api.Agent) {
	_, guests := g.current()
	for _, guest := range guests {
		agents = append(agents, guest.agent)
	}
	return agents
}
