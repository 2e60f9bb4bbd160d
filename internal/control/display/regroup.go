package display

import (
	"fmt"
	"strings"

	"github.com/mcue/mcue/internal/control/api"
)

// RegroupReport writes who has, and who has not, acknowledged a regroup or its cancel.
func (p *Printer) RegroupReport(r api.RegroupReport) {
	switch {
	case !r.Reported:
		p.Linef(Caution, "The server has not said who acknowledged.")
	case len(r.Unacknowledged)+r.More > 0:
		more := ""
		if r.More > 0 {
			more = fmt.Sprintf(" and %d more", r.More)
		}
		p.Linef(Caution, "Not acknowledged by %d: %s%s", len(r.Unacknowledged)+r.More, joined(r.Unacknowledged), more)
	case len(r.Unreachable) == 0:
		p.Linef(Good, "Every member has acknowledged.")
	}
	for _, system := range r.Unreachable {
		p.Linef(Alarm, "The partner system %s has NOT answered, so its members may not know. It is told when it is back.", system)
	}
}

// Regroups writes a table of regroups.
func (p *Printer) Regroups(list api.RegroupList, groups []api.Group) {
	rows := []Row{{Quiet, []string{"REGROUP", "FROM", "OF", "BY", "SERVICES", ""}}}
	for _, r := range list.Regroups {
		remark := ""
		if r.Broadcast {
			remark = "broadcast"
		}
		rows = append(rows, Row{Plain, []string{
			string(r.ID),
			groupLabel(groups, r.Preconfigured),
			parts(r, groups),
			string(r.Requester),
			strings.Join(r.Services, ","),
			remark,
		}})
	}
	if len(list.Regroups) > 0 {
		p.Table("", rows)
	} else {
		p.Linef(Plain, "No regroups.")
	}
	if !list.FromServer {
		p.Linef(Caution, "The server did not give its list, so this is only what this device is in.")
	}
}

// parts names the groups or the users that a regroup is made of. It has only one of the two.
func parts(r api.Regroup, groups []api.Group) string {
	const mostNamed = 4
	if len(r.Users) > mostNamed {
		return Count(len(r.Users), "user")
	}
	labels := make([]string, len(r.Groups))
	for i, id := range r.Groups {
		labels[i] = groupLabel(groups, id)
	}
	return joined(labels) + joined(r.Users)
}

func joined[T ~string](items []T) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = string(item)
	}
	return strings.Join(texts, ", ")
}
