package drill

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/field/debrief"
	"github.com/mcue/mcue/internal/lab/scenario"
)

const (
	// progressPeriod is the longest that a drill stays silent.
	progressPeriod = 5 * time.Second
	// mostNamed is the largest drill that names each confirmation. A larger one counts them in quarters.
	mostNamed = 12
)

// alert is one that a step raised.
type alert struct {
	step   scenario.Step
	raised time.Time
	// told holds the lines that have been narrated about it.
	told map[string]bool
}

func (r *run) since(moment time.Time) time.Duration {
	if r.began.IsZero() {
		return -1
	}
	return max(moment.Sub(r.began), 0)
}

func (r *run) say(at time.Time, text string) {
	r.narrated = time.Now()
	r.narrate(r.since(at), text)
}

// tell narrates a step, and keeps it for the report.
func (r *run) tell(at time.Time, text string) {
	r.say(at, text)
	r.story = append(r.story, debrief.Moment{At: debrief.Milliseconds(r.since(at)), What: text})
}

func (r *run) progress(format string, args ...any) {
	if time.Since(r.narrated) >= progressPeriod {
		r.say(time.Now(), "  ... "+fmt.Sprintf(format, args...))
	}
}

func shortName(user announce.UserID) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(string(user), "sip:"), "@")
	return name
}

// follow narrates what each originator has learnt since the last look.
func (r *run) follow(ctx context.Context) {
	for _, a := range r.alerts {
		agent, err := r.agent(a.step.Who[0])
		if err != nil {
			continue
		}
		if status, err := agent.Status(ctx); err == nil && status.Alert != nil && status.Alert.RaisedAt.Sub(a.raised).Abs() < time.Millisecond {
			r.followAlert(a, status.Alert)
		}
	}
}

func (r *run) followAlert(a *alert, own *api.OwnAlert) {
	var news []api.Confirmation
	add := func(at time.Time, format string, args ...any) {
		if text := "  " + fmt.Sprintf(format, args...); !a.told[text] {
			a.told[text], news = true, append(news, api.Confirmation{At: at, Note: text})
		}
	}
	what, all := "alert", max(len(a.step.Others), 1)
	if own.State != api.Active {
		what = "cancel"
	}
	roster, server := ownPhase(own)
	for i, entry := range roster {
		if len(r.Devices) <= mostNamed {
			add(entry.At, "%s confirms the %s", shortName(entry.User), what)
		} else if 4*(i+1)/all > 4*i/all {
			add(entry.At, "%d of %d have confirmed the %s", i+1, all, what)
		}
	}
	for _, entry := range own.Responses {
		add(entry.At, "%s learns that %s is coming", a.step.Who[0], shortName(entry.User))
	}
	if accepted(server) {
		add(time.Now(), "the server accepts the %s", what)
	}
	slices.SortStableFunc(news, func(a, b api.Confirmation) int { return a.At.Compare(b.At) })
	for _, line := range news {
		r.say(line.At, line.Note)
	}
}
