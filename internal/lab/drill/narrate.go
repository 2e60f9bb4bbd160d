package drill

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/mcue/mcue/internal/base/uri"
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

// since returns the time from the first step to a moment. It is negative until that step.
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

// progress says something only if the drill has been silent for a while.
func (r *run) progress(format string, args ...any) {
	if time.Since(r.narrated) >= progressPeriod {
		r.say(time.Now(), "  ... "+fmt.Sprintf(format, args...))
	}
}

// follow narrates what each originator has learnt since the last look.
func (r *run) follow(ctx context.Context) {
	for _, a := range r.alerts {
		agent, err := r.agent(a.step.Who[0])
		if err != nil {
			continue
		}
		status, err := agent.Status(ctx)
		if err != nil || status.Alert == nil {
			continue
		}
		if status.Alert.RaisedAt.Sub(a.raised).Abs() < time.Millisecond {
			r.followAlert(a, status.Alert)
		}
	}
}

// followAlert narrates the replies to one alert that it has not yet, in the order of their times.
func (r *run) followAlert(a *alert, own *api.OwnAlert) {
	type line struct {
		at   time.Time
		text string
	}
	var news []line
	add := func(at time.Time, format string, args ...any) {
		if text := "  " + fmt.Sprintf(format, args...); !a.told[text] {
			a.told[text] = true
			news = append(news, line{at, text})
		}
	}
	all := max(len(a.step.Others), 1)
	what := "alert"
	if own.State != api.Active {
		what = "cancel"
	}
	roster, server := ownPhase(own)
	for i, entry := range roster {
		if len(r.Devices) <= mostNamed {
			add(entry.At, "%s confirms the %s", uri.UserPart(entry.User), what)
		} else if 4*(i+1)/all > 4*i/all {
			add(entry.At, "%d of %d have confirmed the %s", i+1, all, what)
		}
	}
	for _, entry := range own.Responses {
		add(entry.At, "%s learns that %s is coming", a.step.Who[0], uri.UserPart(entry.User))
	}
	if accepted(server) {
		add(time.Now(), "the server accepts the %s", what)
	}
	slices.SortStableFunc(news, func(a, b line) int { return a.at.Compare(b.at) })
	for _, line := range news {
		r.say(line.at, line.text)
	}
}
