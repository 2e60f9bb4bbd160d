package sim_test

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

var rewrite = flag.Bool("rewrite", false, "rewrite the transcripts with what happens now; then review the diff")

const transcripts = "../../../testdata/transcripts/systems/"

func TestTranscripts(t *testing.T) {
	testenv.Transcripts(t, transcripts+"*.txt", *rewrite, func(t *testing.T, out *strings.Builder) func([]string) {
		return newStage(t, out, 1).run
	})
}

func short(id announce.UserID) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(string(id), "sip:"), "@")
	return name
}

// run carries out a command, and lets half a second pass unless it ends with "&".
func (s *stage) run(words []string) {
	atOnce := slices.Contains(words, "&")
	words = slices.DeleteFunc(slices.Clone(words), func(w string) bool { return w == "&" })
	verb, args := words[0], words[1:]
	switch {
	case verb == "hide": // hide [WORD...]: leaves out the lines with these words
		s.hidden = args
		return
	case verb == "wait": // wait DURATION
		d, err := time.ParseDuration(args[0])
		testenv.Must(s.t, err)
		s.Run(d)
		return
	case verb == "air": // air on|off: whether devices hear one another directly
		s.apart = args[0] == "off"
	case verb == "start": // start SYSTEM...: with their devices, and says nothing of it
		s.start(args)
	case s.named(verb) != nil:
		s.actOnSystem(s.named(verb), args[0], args[1:])
	default:
		for name := range strings.SplitSeq(verb, ",") {
			s.units[name].act(args[0], args[1:])
		}
	}
	if !atOnce {
		s.Run(500 * time.Millisecond)
	}
}

func (s *stage) start(names []string) {
	hidden := s.hidden
	s.hidden = []string{""}
	for _, name := range names {
		text := testenv.ReadFile(s.t, transcripts+name+".yaml")
		fleet := s.load(text)
		sys := s.AddSystem(fleet)
		s.systems[sys.Name], s.texts[sys] = sys, text
		for _, profile := range fleet.Users {
			u := &unit{Client: sys.NewClient(fleet.Device(profile)), stage: s, name: short(profile.ID)}
			u.Boot()
			s.units[u.name], u.OnEvent = u, u.tell
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.units)) {
		s.units[name].LogOn()
	}
	s.Run(time.Second)
	s.hidden = hidden
}

// actOnSystem carries out "SYSTEM VERB [ARG...]".
func (s *stage) actOnSystem(sys *sim.System, verb string, args []string) {
	other := s.named(append(args, "")[0])
	switch verb {
	case "cut", "join": // OTHER
		sys.SetLink(other, verb == "join")
	case "hold": // OTHER: what it sends there is held up
		sys.Hold(other)
	case "release": // OTHER
		sys.Release(other)
	case "kill":
		sys.Crash()
	case "boot": // Its devices stay away until they are told to come back.
		sys.Boot()
	case "wipe":
		sys.Store = sim.Store{}
	case "reload": // OLD TEXT => NEW TEXT
		before, after, _ := strings.Cut(strings.Join(args, " "), " => ")
		if !strings.Contains(s.texts[sys], before) {
			s.t.Fatalf("the fleet file has no %q", before)
		}
		s.texts[sys] = strings.Replace(s.texts[sys], before, strings.ReplaceAll(after, `\n`, "\n "), 1)
		sys.Reload(s.load(s.texts[sys]))
	case "forge": // OTHER alert|cancel|affiliate|regroup USER GROUP: a request that an honest system would not send
		user, group := announce.UserID("sip:"+args[2]), announce.GroupID("sip:"+args[3])
		sys.Ask(mcsystem.PartnerRequest{To: other.Name, Body: map[string]mcxml.Body{
			"alert":  {Info: &mcxml.Info{CallingUser: user, CallingGroup: group, Alert: mcxml.True}},
			"cancel": {Info: &mcxml.Info{CallingUser: user, CallingGroup: group, Alert: mcxml.False}},
			"affiliate": {Presence: &mcxml.Presence{
				User:   user,
				Tuples: []mcxml.Tuple{{Client: "all", Groups: []announce.GroupID{group}}},
			}},
			"regroup": {Regroups: []mcxml.Regroup{{
				ID:        "sip:forged@x",
				Template:  "sip:aid@fire",
				Groups:    []announce.GroupID{group},
				Requester: user,
				Systems:   []groupcfg.SystemName{sys.Name},
			}}},
		}[args[1]]})
	case "status":
		s.say("%s stores regroups %v, guests %v, %d alerts", sys.Name,
			slices.Sorted(maps.Keys(sys.Store.Regroups)), slices.Sorted(maps.Keys(sys.Store.Guests)), sys.Core().Unsettled())
	default:
		s.t.Fatalf("unknown command %q", verb)
	}
}

// act carries out "DEVICE VERB [ARG...] [OPTION=VALUE...]". An argument with an "@" is an ID.
func (u *unit) act(verb string, words []string) {
	var args []string
	options := map[string][]string{}
	for _, word := range words {
		key, value, isOption := strings.Cut(word, "=")
		value = cmp.Or(value, key)
		if strings.Contains(value, "@") {
			value = "sip:" + value
		}
		if isOption {
			options[key] = append(options[key], value)
		} else {
			args = append(args, value)
		}
	}
	option := func(key string) string { return append(options[key], "")[0] }
	first, reply := append(args, "")[0], u.reply
	commands := map[string]func(*agent.Core){
		"alert":   func(c *agent.Core) { c.Raise(api.AlertRequest{Group: first}, reply) },
		"cancel":  func(c *agent.Core) { c.Cancel(api.CancelRequest{User: first, Group: option("group")}, reply) },
		"respond": func(c *agent.Core) { c.Respond(api.RespondRequest{User: first}, reply) },
		"affiliate": func(c *agent.Core) {
			c.Affiliate(api.AffiliationRequest{Groups: args, User: option("user"), Ask: option("ask") != ""}, reply)
		},
		"deaffiliate": func(c *agent.Core) { c.Deaffiliate(api.AffiliationRequest{Groups: args, User: option("user")}, reply) },
		"accept":      func(c *agent.Core) { c.Decide(api.DecisionRequest{Accept: true}, reply) },
		"ungroup":     func(c *agent.Core) { c.CancelRegroup(api.RegroupCancelRequest{Regroup: first}, reply) },
		"list":        func(c *agent.Core) { c.ListRegroups(api.RegroupListRequest{}, reply) },
		"regroup": func(c *agent.Core) {
			c.Regroup(api.RegroupRequest{
				Groups:        args,
				Users:         options["user"],
				ID:            option("id"),
				Preconfigured: option("from"),
				Broadcast:     option("broadcast") != "",
				Services:      options["service"],
			}, reply)
		},
		"move": func(c *agent.Core) {
			degrees := map[string]float64{"in": 11, "out": 20}[first]
			c.SetLocation(api.LocationRequest{Lat: &degrees, Lon: &degrees}, reply)
		},
	}
	switch verb {
	case "away":
		u.LoseServer()
	case "back":
		u.LogOn()
	case "deaf":
		u.Deaf = true
	case "restart":
		u.LoseServer()
		u.Boot()
	case "status":
		u.status()
	default:
		u.Do(commands[verb])
	}
}

func (u *unit) reply(result api.Result, err error) {
	say := func(format string, args ...any) { u.stage.say(u.name+" is told: "+format, args...) }
	if err != nil {
		say("%v", err)
	}
	for _, o := range result.Outcomes {
		say("%s %s %s", o.Subject, o.State, o.Reason)
	}
	if r := result.Regroup; r != nil {
		say("reported %v, not acknowledged by %v, unreachable %v", r.Reported, r.Unacknowledged, r.Unreachable)
	}
	if list := result.RegroupList; list != nil {
		say("from the server %v: %v", list.FromServer, list.Regroups)
	}
}

func (u *unit) tell(e api.Event) {
	switch e.Type {
	case api.EventHeard, api.EventHeardVerified, api.EventHeardCancelled, api.EventHeardLost,
		api.EventResponded, api.EventResponseDelivered, api.EventCancelledByOther,
		api.EventRegroupAccepted, api.EventRegrouped, api.EventRegroupEnded,
		api.EventAffiliated, api.EventDeaffiliated, api.EventAffiliationAsked:
		u.stage.say("%s shows %s", u.name, strings.Join(strings.Fields(fmt.Sprint(e.Type, " ", e.User, " ", e.Group)), " "))
	case api.EventWarning:
		if e.Code != "server-unreachable" {
			u.stage.say("%s warns %s", u.name, e.Code)
		}
	default:
	}
}

func (u *unit) status() {
	status := u.Status()
	var parts []string
	for _, g := range status.Groups {
		if g.Regroup != nil {
			parts = append(parts, fmt.Sprintf("regroup %s on %s with %v", g.ID, g.Multicast, g.Services))
		} else if g.Affiliation != "none" {
			parts = append(parts, fmt.Sprint(g.Affiliation, " ", g.ID))
		}
	}
	if own := status.Alert; own != nil {
		roster, server := own.AcknowledgedBy, own.Server
		if own.State != api.Active {
			roster, server = own.CancelAcknowledgedBy, own.CancelServer
		}
		var names []string
		for _, c := range roster {
			names = append(names, short(c.User))
		}
		slices.Sort(names)
		parts = append(parts, fmt.Sprintf("own alert %s, server %s, confirmed by %v",
			own.State, cmp.Or(server, &api.ServerDelivery{}).State, names))
	}
	for _, h := range status.Heard {
		parts = append(parts, fmt.Sprintf("%s %s on %s", h.User, h.State, h.Group))
	}
	u.stage.say("%s has: %s", u.name, strings.Join(parts, "; "))
}

// describe names a message of the procedures, and returns "" for any other.
func describe(body mcxml.Body) string {
	info := cmp.Or(body.Info, &mcxml.Info{})
	group := cmp.Or(string(info.CallingGroup), info.RequestURI)
	switch {
	case len(body.Regroups) > 0:
		r := body.Regroups[0]
		if r.Remove {
			return fmt.Sprint("remove ", r.ID)
		}
		verb := map[bool]string{false: "regroup", true: "propose"}[r.Proposal]
		return strings.ReplaceAll(fmt.Sprintf("%s %s from %s of %v%v", verb, r.ID, r.Template, r.Groups, r.Users), "[]", "")
	case info.RegroupResult != nil:
		return fmt.Sprintf("result of %s, not acknowledged by %v", info.RegroupResult.ID, info.RegroupResult.Unacknowledged)
	case body.Presence != nil && len(body.Presence.Tuples) == 0:
		return fmt.Sprint("ask again for ", body.Presence.User)
	case body.Presence != nil:
		return fmt.Sprintf("%s wants %v", body.Presence.User, body.Presence.Tuples[0].Groups)
	case body.Command != nil:
		return fmt.Sprint("recommend ", body.Command.Affiliate)
	case info.Alert == mcxml.Absent || info.AlertReceived != mcxml.Absent || info.Renews:
		return ""
	}
	verb := map[mcxml.Flag]string{mcxml.True: "alert", mcxml.False: "cancel"}[info.Alert]
	return strings.Join(strings.Fields(fmt.Sprintf("%s %s on %s", verb, cmp.Or(info.OriginatedBy, info.CallingUser), group)), " ")
}

func describeVerdict(verdict mcxml.Verdict) string {
	switch {
	case !verdict.OK():
		return fmt.Sprint(" ✗ ", verdict)
	case verdict.Presence != nil:
		return fmt.Sprint(" ✓ ", verdict.Presence.Tuples[0].Groups)
	}
	return " ✓"
}
