// Package drill plays a scenario with real agents on a private network, and reports who heard and confirmed when.
package drill

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/field/debrief"
	"github.com/mcue/mcue/internal/lab/scenario"
)

// Field is where a drill's devices and servers run. They are named by their places in the scenario's lists.
type Field interface {
	// Name is "namespaces" or "memory".
	Name() string
	// Dir is a folder that lasts as long as the field.
	Dir() string
	// ServerAddresses returns where a system's server is to listen, for clients and for partners.
	ServerAddresses(ctx context.Context, system int) (clients, partners string, err error)
	StartServer(ctx context.Context, system int, fleetFile string) error
	// CutServer makes a server unreachable, or reachable again.
	CutServer(ctx context.Context, system int, cut bool) error
	// Start starts a device, with the state that it had when it was last stopped.
	Start(ctx context.Context, device int, file string) (Gateway, error)
	Stop(device int)
	// SetLoss and SetApart hold for a device whether it is running or not. Devices that are apart hear only one another.
	SetLoss(device int, share float64) error
	SetApart(device int, apart bool) error
	// Close stops everything, and removes all that was made for it.
	Close()
}

// Gateway returns the agent of a user that a device runs: its own, for "".
type Gateway func(announce.UserID) api.Agent

// Narrator is told each step as it happens, with the time since the first. That is negative while the devices start.
type Narrator func(since time.Duration, text string)

// run is one playing of a scenario.
type run struct {
	*scenario.Scenario
	field   Field
	narrate Narrator
	// files and agents are by device. A device that is off has no agent.
	files  []string
	agents []api.Agent
	// journals holds each device's, as it was when last read.
	journals [][]api.Event

	// began is the time of the first step that does something, and narrated that of the last line.
	began, narrated time.Time
	alerts          []*alert
	// regroups holds the regroup that each device has made.
	regroups map[scenario.Name]announce.GroupID
	checks   []debrief.Check
	story    []debrief.Moment
}

// Run plays a scenario.
func Run(ctx context.Context, s *scenario.Scenario, field Field, narrate Narrator) (debrief.Result, error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	r := &run{
		Scenario: s,
		field:    field,
		narrate:  narrate,
		agents:   make([]api.Agent, len(s.Devices)),
		journals: make([][]api.Event, len(s.Devices)),
		narrated: time.Now(),
		regroups: make(map[scenario.Name]announce.GroupID),
	}
	if err := r.assemble(ctx); err != nil {
		return debrief.Result{}, err
	}
	for i, step := range s.Steps {
		if err := cmp.Or(r.take(ctx, step), ctx.Err()); err != nil {
			return debrief.Result{}, fmt.Errorf("step %d (%s): %w", i+1, step.Verb, err)
		}
	}
	return r.conclude(ctx)
}

// conclude waits a little if anyone seems to be missed. Confirmations are spread out, so those of the last step
// may still be on their way.
func (r *run) conclude(ctx context.Context) (debrief.Result, error) {
	const settling, look = 2 * time.Second, 100 * time.Millisecond
	for end := time.Now().Add(settling); ; time.Sleep(look) {
		for n := range r.agents {
			if err := r.readJournal(ctx, n); err != nil {
				return debrief.Result{}, err
			}
		}
		result := r.result()
		anyMissed := slices.ContainsFunc(result.Listeners, func(l debrief.Listener) bool { return l.Missed })
		if !anyMissed || time.Now().After(end) {
			return result, nil
		}
	}
}

// assemble starts the servers, and each device that is on from the beginning.
func (r *run) assemble(ctx context.Context) error {
	if err := r.writeFiles(ctx); err != nil {
		return err
	}
	for n, d := range r.Devices {
		if d.Host != "" {
			continue
		}
		if r.Loss > 0 {
			if err := r.field.SetLoss(n, r.Loss); err != nil {
				return err
			}
		}
		r.progress("%d of %d devices are ready", n, len(r.Devices))
		if !d.Late {
			if err := r.start(ctx, n); err != nil {
				return err
			}
		}
	}
	return nil
}

// residents returns a device, and the users that it hosts.
func (r *run) residents(n int) (all []int) {
	for i, d := range r.Devices {
		if i == n || d.Host == r.Devices[n].Name {
			all = append(all, i)
		}
	}
	return all
}

func (r *run) start(ctx context.Context, n int) error {
	gateway, err := r.field.Start(ctx, n, r.files[n])
	if err != nil {
		return fmt.Errorf("start %s: %w", r.Devices[n].Name, err)
	}
	for _, i := range r.residents(n) {
		if i == n {
			r.agents[i] = gateway("")
		} else {
			r.agents[i] = gateway(r.userID(r.Devices[i].Name))
		}
	}
	return nil
}

func (r *run) stop(ctx context.Context, n int) error {
	for _, i := range r.residents(n) {
		if err := r.readJournal(ctx, i); err != nil {
			return err
		}
		r.agents[i] = nil
	}
	r.field.Stop(n)
	return nil
}

// readJournal keeps the last copy of a device that is off.
func (r *run) readJournal(ctx context.Context, n int) error {
	if r.agents[n] == nil {
		return nil
	}
	journal, err := r.agents[n].Log(ctx, 0)
	if err != nil {
		return fmt.Errorf("%s: %w", r.Devices[n].Name, err)
	}
	r.journals[n] = journal
	return nil
}

func (r *run) agent(name scenario.Name) (api.Agent, error) {
	if agent := r.agents[r.Device(name)]; agent != nil {
		return agent, nil
	}
	return nil, fmt.Errorf("%s is off", name)
}

func (r *run) system(name scenario.Name) int { return slices.Index(r.Systems, name) }
