// Package doctor looks for what would silently keep an alert from arriving. It changes nothing, and sends nothing to a group.
package doctor

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
)

// State is what a check found.
type State string

// The states. NotChecked says nothing either way.
const (
	Fine       State = "fine"
	Problem    State = "problem"
	NotChecked State = "not-checked"
)

// Check is one thing that was looked at.
type Check struct {
	Name    string `json:"check"`
	Subject string `json:"subject,omitzero"`
	State   State  `json:"state"`
	// Code is set for a problem.
	Code    api.WarningCode `json:"code,omitzero"`
	Message string          `json:"message"`
	// Command mends the problem or, where no command can, shows more. Words in capitals are for the user to fill in.
	Command string `json:"command,omitzero"`
}

// Report has each problem in Warnings too, in the form of the agent's status.
type Report struct {
	Warnings []api.Warning `json:"warnings"`
	Checks   []Check       `json:"checks"`
}

// Patient is the device that is examined. Config is the path of its file.
type Patient struct {
	Device           *groupcfg.Device
	Config, StateDir string
	// Agent is the status of the running agent, or nil.
	Agent *api.Status
	// Hung means that an agent holds the socket, and does not answer.
	Hung bool
	// Stored is the position in the state folder, or nil.
	Stored *announce.Location
	// QuerierWait is how long to listen for an IGMP or MLD query.
	QuerierWait time.Duration
}

// topic is a check that has no result yet.
type topic struct{ name, subject string }

func (t topic) fine(format string, args ...any) Check {
	return Check{Name: t.name, Subject: t.subject, State: Fine, Message: fmt.Sprintf(format, args...)}
}

func (t topic) skipped(format string, args ...any) Check {
	return Check{Name: t.name, Subject: t.subject, State: NotChecked, Message: fmt.Sprintf(format, args...)}
}

func (t topic) problem(code api.WarningCode, command, format string, args ...any) Check {
	return Check{
		Name:    t.name,
		Subject: t.subject,
		State:   Problem,
		Code:    code,
		Message: fmt.Sprintf(format, args...),
		Command: command,
	}
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// command quotes each word, so that a name from a file stays text in a shell.
func command(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = word
		if !plainWord.MatchString(word) {
			quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}

// Examine runs every check. They run side by side, since several wait for an answer.
func Examine(ctx context.Context, p Patient) Report {
	parts := []func(context.Context) []Check{p.network, p.stateFolder, p.position, p.server, p.certificates, p.button, p.hooks}
	results := make([][]Check, len(parts))
	var running sync.WaitGroup
	for i, part := range parts {
		running.Go(func() { results[i] = part(ctx) })
	}
	running.Wait()
	checks := append(p.configuration(), slices.Concat(results...)...)
	report := Report{Warnings: []api.Warning{}, Checks: append(checks, p.agentWarnings(checks)...)}
	for _, c := range report.Checks {
		if c.State == Problem {
			report.Warnings = append(report.Warnings, api.Warning{Code: c.Code, Message: c.Message + "; run: " + c.Command})
		}
	}
	return report
}

func (p Patient) configuration() (checks []Check) {
	t := topic{name: "configuration"}
	for _, w := range p.Device.Warnings {
		checks = append(checks, t.problem(api.WarningCode(w.Code), command("editor", p.Config), "%s", w.Message))
	}
	if checks == nil {
		checks = append(checks, t.fine("%s is valid", p.Config))
	}
	return checks
}

// agentWarnings adds what only a running agent can know, such as a firewall that refuses its sends.
func (p Patient) agentWarnings(found []Check) (checks []Check) {
	t := topic{name: "agent"}
	if p.Hung {
		return []Check{t.problem("agent-hung", "systemctl restart mcue",
			"the agent does not answer: it may neither send nor hear an alert")}
	}
	if p.Agent == nil {
		return []Check{t.skipped("none answers for this file, so what only an agent sees is not known")}
	}
	for _, w := range p.Agent.Warnings {
		if !slices.ContainsFunc(found, func(c Check) bool { return c.Code == w.Code }) {
			checks = append(checks, t.problem(w.Code, remedyFor(w.Code), "%s", w.Message))
		}
	}
	if checks == nil {
		checks = append(checks, t.fine("it runs as %s, and warns of nothing else", p.Agent.User))
	}
	return checks
}

// remedyFor returns the command that shows more about one of the agent's warnings.
func remedyFor(code api.WarningCode) string {
	return cmp.Or(map[api.WarningCode]string{
		"wrong-key":      "mcue check",
		"similar-group":  "mcue check",
		"config-refused": "mcue check",
		"own-id-in-use":  "mcue monitor",
		"send-failed":    "nft list ruleset",
		"tak-failed":     "ip -brief link",
		"listen-failed":  "ss -tlpn",
		"no-button":      "evtest",
	}[code], "mcue log --last 20")
}

// row is the check's line in the table. A problem has only its code there, since it follows in full.
func (c Check) row() display.Row {
	what := strings.TrimSpace(c.Name + " " + c.Subject)
	switch c.State {
	case Problem:
		return display.Row{Style: display.Alarm, Cells: []string{"PROBLEM", what, string(c.Code)}}
	case NotChecked:
		return display.Row{Style: display.Caution, Cells: []string{"not checked", what, c.Message}}
	default:
		return display.Row{Cells: []string{"fine", what, c.Message}}
	}
}

// Print writes a line for each check, and then the problems in full.
func (r Report) Print(p *display.Printer) {
	var rows []display.Row
	counts := make(map[State]int)
	for _, c := range r.Checks {
		counts[c.State]++
		rows = append(rows, c.row())
	}
	p.Table("", rows)
	for _, c := range r.Checks {
		if c.State == Problem {
			p.Blank()
			p.Linef(display.Alarm, "%s: %s", c.Code, c.Message)
			p.Linef(display.Plain, "  %s", c.Command)
		}
	}
	p.Blank()
	p.Linef(display.Plain, `%s; %d not checked. "mcue ping" shows who is in range.`,
		display.Count(counts[Problem], "problem"), counts[NotChecked])
}
