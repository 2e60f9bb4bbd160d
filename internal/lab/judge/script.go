package judge

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Script is all that decides a run. As text it has one step a line, and comments after "#".
//
// Any part of a script is a script too: a step that cannot be taken, such as one for a device that was not started, is passed over.
type Script []Step

// Step is one line of a script. Which fields it uses depends on its verb.
type Step struct {
	Verb   Verb
	Device string
	Word   string
	Span   time.Duration
	Number uint64
}

// Verb says what a step does.
type Verb string

// form is what follows a verb: first a device, if it takes one, and then at most one of the rest.
type form struct {
	device       bool
	words        []string
	span, number bool
	// play is nil for a setting, which holds for the whole run wherever it stands.
	play func(*run, *unit, Step)
}

func grammar() map[Verb]form {
	sites := []string{"A", "B", string(nowhere)}
	users := []string{"ana", "ben", "bob", "cal", "car", "cop", "dispatch", "gw1", "gw2", "wear", "wear2"}
	systems, fleets := []string{"fire", "police"}, []string{"full", "without-group"}
	return map[Verb]form{
		"seed":     {number: true},
		"with":     {words: []string{"server", "partner", "sealed", "long-timers", "xml", "span", "credentials"}},
		"standard": {device: true},
		"start":    {device: true, words: sites},

		"raise":        {device: true, play: (*run).raise},
		"cancel":       {device: true, play: (*run).cancel},
		"cancel-other": {device: true, words: users, play: (*run).cancelOther},
		"answer":       {device: true, words: users, play: (*run).answer},
		"walk":         {device: true, play: (*run).walk},
		"regroup":      {device: true, words: []string{"rescue", "patrol"}, play: (*run).regroup},
		"ungroup":      {device: true, play: (*run).ungroup},
		"hand-over":    {device: true, words: []string{"ana", "ben", "bob"}, play: (*run).handOver},

		"go":        {device: true, words: sites, play: (*run).goTo},
		"relink":    {device: true, play: (*run).relink},
		"uncover":   {device: true, span: true, play: (*run).uncover},
		"cover":     {device: true, play: (*run).cover},
		"delay-sip": {device: true, span: true, play: (*run).delaySIP},
		"delay-air": {device: true, span: true, play: (*run).disturbAir},
		"reorder":   {device: true, span: true, play: (*run).disturbAir},
		"duplicate": {device: true, span: true, play: (*run).disturbAir},
		"loss":      {device: true, number: true, play: (*run).disturbAir},
		"split":     {device: true, play: (*run).disturbAir},
		"clear":     {device: true, play: (*run).clear},

		"crash":      {device: true, play: (*run).crash},
		"boot":       {device: true, play: (*run).boot},
		"wipe":       {device: true, play: (*run).wipe},
		"disk":       {device: true, words: []string{"fails", "works"}, play: (*run).setDisk},
		"reload":     {device: true, words: fleets, play: (*run).reload},
		"step-clock": {device: true, span: true, play: (*run).stepClock},

		"crash-server":  {words: systems, play: (*run).crashServer},
		"boot-server":   {words: systems, play: (*run).bootServer},
		"reload-server": {words: fleets, play: (*run).reloadServer},
		"link":          {words: []string{"cut", "joined"}, play: (*run).setLink},

		"wait":   {span: true, play: (*run).wait},
		"mend":   {play: (*run).mend},
		"settle": {play: (*run).settle},
	}
}

// Parse reads a script.
func Parse(text string) (Script, error) {
	var script Script
	forms := grammar()
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		words := strings.Fields(line)
		if len(words) == 0 {
			continue
		}
		f, known := forms[Verb(words[0])]
		if !known {
			return nil, fmt.Errorf("line %d: %q is no verb", i+1, words[0])
		}
		step, err := f.parse(words)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		script = append(script, step)
	}
	return script, nil
}

func (f form) parse(words []string) (step Step, err error) {
	step.Verb, words = Verb(words[0]), words[1:]
	if f.device {
		if len(words) == 0 || roleIndex(words[0]) < 0 {
			return step, fmt.Errorf("%s needs a device of the cast", step.Verb)
		}
		step.Device, words = words[0], words[1:]
	}
	value := strings.Join(words, " ")
	switch {
	case f.span:
		step.Span, err = time.ParseDuration(value)
	case f.number:
		step.Number, err = strconv.ParseUint(value, 10, 64)
	case slices.Contains(f.words, value) || (f.words == nil && value == ""):
		step.Word = value
	default:
		err = fmt.Errorf("%s takes one of %q, and not %q", step.Verb, f.words, value)
	}
	return step, err
}

func (f form) format(step Step) string {
	value := step.Word
	switch {
	case f.span:
		value = step.Span.String()
	case f.number:
		value = strconv.FormatUint(step.Number, 10)
	}
	return strings.Join(strings.Fields(string(step.Verb)+" "+step.Device+" "+value), " ")
}

func (s Script) String() string {
	var text strings.Builder
	forms := grammar()
	for _, step := range s {
		text.WriteString(forms[step.Verb].format(step) + "\n")
	}
	return text.String()
}

// with reports whether the script has a setting.
func (s Script) with(word string) bool { return slices.Contains(s, Step{Verb: "with", Word: word}) }

func (s Script) seed() uint64 {
	if i := slices.IndexFunc(s, func(step Step) bool { return step.Verb == "seed" }); i >= 0 {
		return s[i].Number
	}
	return 0
}
