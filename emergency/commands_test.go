package emergency_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
)

// run carries out one command of a transcript, and all that follows from it at once.
func (s *stage) run(words []string) {
	args := slices.Concat(words[1:], []string{"", "", ""})
	switch words[0] {
	case "device": // device NAME[,NAME...] [OPTION...]
		for name := range strings.SplitSeq(args[0], ",") {
			a := &actor{name: name, config: configOf(name, words[2:])}
			s.actors = append(s.actors, a)
			s.boot(a)
		}
	case "advance": // advance DURATION
		s.advance(s.now.Add(s.duration(args[0])))
	case "drop": // drop FROM>TO:TYPE [COUNT]
		s.rules = append(s.rules, &rule{pattern: args[0], left: count(args[1])})
	case "delay": // delay FROM>TO:TYPE DURATION [COUNT]
		s.rules = append(s.rules, &rule{pattern: args[0], delay: s.duration(args[1]), left: count(args[2])})
	case "deliver": // deliver: ends every drop and delay
		s.rules = nil
	case "hide": // hide [WORD...]: leaves out the lines with these words
		s.hidden = words[1:]
	case "forge": // forge TYPE ORIGINATOR [SENDER]: an unsealed message from a stranger
		forged := announce.Message{Type: typeOf(args[0]), Group: groupID("ops"), Originator: userID(args[1]), Sender: userID(args[2])}
		s.broadcast("stranger", forged)
	case "replay": // replay TYPE: the first such message ever sent
		i := slices.IndexFunc(s.recorded, func(m announce.Message) bool { return m.Type == typeOf(args[0]) })
		s.broadcast("stranger", s.recorded[i])
	default:
		i := slices.IndexFunc(s.actors, func(a *actor) bool { return a.name == args[0] })
		if i < 0 {
			s.t.Fatalf("%v: no such device", words)
		}
		if err := s.act(s.actors[i], words[0], args[1:]); err != nil {
			s.say(args[0], "is refused: %v", err)
		}
	}
	s.advance(s.now)
}

// act carries out "VERB DEVICE [ARG...]".
func (s *stage) act(a *actor, verb string, args []string) error {
	switch verb {
	case "raise":
		if args[0] == "" {
			return a.machine.Raise(s.now, "")
		}
		return a.machine.Raise(s.now, groupID(args[0]))
	case "cancel":
		defer a.machine.AnnounceCancel(s.now)
		return a.machine.Cancel(s.now)
	case "save-cancel": // as far as a cancel gets before a crash
		return a.machine.Cancel(s.now)
	case "select":
		return a.machine.Select(groupID(args[0]))
	case "respond":
		return a.machine.Respond(s.now, userID(args[0]), strings.TrimSpace(strings.Join(args[1:], " ")))
	case "dismiss":
		return a.machine.Dismiss(userID(args[0]))
	case "move":
		a.machine.SetLocation(&announce.Location{Lat: float64(count(args[0])), Lon: float64(count(args[1]))})
	case "configure":
		a.config = configOf(a.name, args)
		a.machine.Configure(a.config)
	case "wipe":
		a.own, a.heard = emergency.Own{}, nil
		s.boot(a)
	case "restart":
		s.boot(a)
	case "unplug":
		a.offline = true
	case "plug":
		a.offline = false
		a.machine.Reconnected(s.now, groupID("ops"))
	case "status":
		s.status(a)
	default:
		s.t.Fatalf("unknown command %q", verb)
	}
	return nil
}

func (s *stage) status(a *actor) {
	names := func(list []emergency.Confirmation) (all []string) {
		for _, c := range list {
			all = append(all, short(c.User))
		}
		return all
	}
	own, heard := a.machine.Own().Alert, a.machine.Heard()
	if own == nil && len(heard) == 0 {
		s.say(a.name, "has nothing")
	}
	if own != nil {
		s.say(a.name, "has own alert %v on %s: acks %v, cancel acks %v, answers %v",
			own.State, short(own.Group.ID), names(own.Acks), names(own.CancelAcks), names(own.Answers))
	}
	for _, h := range heard {
		text := fmt.Sprintf("has %s %v on %s", short(h.User), h.State, short(h.Group))
		if h.Location != nil {
			text += fmt.Sprintf(" at %v,%v", h.Location.Lat, h.Location.Lon)
		}
		if h.Verified {
			text += ", verified"
		}
		s.say(a.name, "%s", text)
	}
}

// configOf makes a resilient device on the open group ops, unless options say otherwise.
func configOf(name string, options []string) emergency.Config {
	has := func(option string) bool { return slices.Contains(options, option) }
	config := emergency.Config{User: userID(name), ForbidAlert: has("no-alert"), ForbidCancel: has("no-cancel")}
	if has("standard") {
		config.Timing = emergency.Standard
	}
	groups := "ops"
	for _, option := range options {
		switch key, value, _ := strings.Cut(option, "="); key {
		case "groups":
			groups = value
		case "dedicated":
			config.EmergencyGroup = groupID(value)
		}
	}
	for name := range strings.SplitSeq(groups, ",") {
		group := emergency.Group{ID: groupID(name), ForbidAlert: name == "quiet"}
		if has("sealed") {
			group.Security = emergency.Sealed
		}
		if has("mcvideo") {
			group.Service = announce.MCVideo
		}
		config.Groups = append(config.Groups, group)
	}
	return config
}

func typeOf(name string) announce.Type {
	for t := announce.Alert; t <= announce.Inquiry; t++ {
		if typeName(t) == name {
			return t
		}
	}
	return 0
}

func count(text string) int {
	if n, err := strconv.Atoi(text); err == nil {
		return n
	}
	return -1
}

func (s *stage) duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	if err != nil {
		s.t.Fatal(err)
	}
	return d
}
