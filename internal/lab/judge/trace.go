package judge

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// say writes a line of the trace, if there is one. Callers on a hot path check that first, to spare the arguments.
func (r *run) say(format string, args ...any) {
	if r.trace == nil {
		return
	}
	line := strings.NewReplacer("sip:", "", "@fire", "", "@police", "").Replace(fmt.Sprintf(format, args...))
	_, _ = fmt.Fprintf(r.trace, "%8.3f %s\n", r.world.Now.Seconds(), line) // A trace that is cut short changes no verdict.
}

func (r *run) traceEvent(u *unit, event api.Event) {
	if r.trace == nil {
		return
	}
	kind := event.Type
	event.Time, event.Type, event.Organization = time.Time{}, "", ""
	r.say("%s shows %s %s", u.name, kind, brief(event))
}

func (r *run) tracePacket(from *unit, p *packet) {
	if r.trace == nil {
		return
	}
	form := "companion"
	switch {
	case p.sealed:
		form = "sealed"
	case p.unnamed():
		form = "standard"
	}
	details := map[string]any{"sender": p.Sender, "note": p.Note, "hops": p.datagram.Hops, "on": p.datagram.Interface, "record": p.Record}
	if p.Type == announce.Alert {
		details["lat"] = r.air.latitude(p.Location)
	}
	if p.Record.IsZero() {
		details["id"] = api.DescribeID(p.Alert())
	}
	r.say("%s sends #%d %s %v of %s on %s %s", from.name, p.serial, form, p.Type, p.Originator, p.Group, brief(details))
}

func (r *run) traceArrival(u *unit, p *packet, bare bool) {
	switch {
	case r.trace == nil:
	case bare:
		r.say("    %s gets #%d %v, without a record", u.name, p.serial, p.Type)
	default:
		r.say("    %s gets #%d %v", u.name, p.serial, p.Type)
	}
}

func (r *run) traceSIP(m sim.Message, u *unit, sentAt time.Duration) {
	if r.trace == nil {
		return
	}
	party := func(system *sim.System) string {
		switch {
		case system != nil:
			return string(system.Name)
		case short(m.User) != u.name:
			return u.name + " as " + short(m.User)
		}
		return u.name
	}
	what := describeBody(m.Body)
	if m.Verdict != nil {
		what = fmt.Sprintf("%v %s", *m.Verdict, describeBody(m.Verdict.Body))
	}
	r.say("%s → %s (sent %.3f): %s", party(m.From), party(m.To), sentAt.Seconds(), what)
}

func describeBody(body mcxml.Body) string {
	verb := ""
	if body.Info != nil {
		verb = map[mcxml.Flag]string{mcxml.True: "ALERT ", mcxml.False: "CANCEL "}[body.Info.Alert]
	}
	if body.Location != nil && body.Location.Configuration != nil {
		return "location settings"
	}
	return verb + brief(body)
}

// brief writes the fields that are not zero. It goes by way of JSON, so that it needs no change when a field is added.
func brief(value any) string {
	data, err := json.Marshal(value)
	if err != nil {
		return err.Error()
	}
	decoder := json.NewDecoder(strings.NewReader(string(data)))
	decoder.UseNumber()
	var tree any
	if err := decoder.Decode(&tree); err != nil {
		return err.Error()
	}
	return briefTree(tree)
}

func briefTree(tree any) string {
	var parts []string
	switch node := tree.(type) {
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(node)) {
			if text := briefTree(node[key]); text != "" {
				parts = append(parts, key+"="+text)
			}
		}
	case []any:
		for _, element := range node {
			if text := briefTree(element); text != "" {
				parts = append(parts, text)
			}
		}
	default:
		return briefLeaf(fmt.Sprint(node))
	}
	if len(parts) == 0 {
		return ""
	}
	return "{" + strings.Join(parts, " ") + "}"
}

// briefLeaf writes a number too large to be anything else as the ID that it is.
func briefLeaf(text string) string {
	if slices.Contains([]string{"<nil>", "0", "false", "0001-01-01T00:00:00Z"}, text) {
		return ""
	}
	if number, err := strconv.ParseUint(text, 10, 64); err == nil && number > 1<<48 {
		return string(api.DescribeID(announce.AlertID(number)))
	}
	return text
}
