package display

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
)

// Summary is what "mcue check" says of a valid file.
// User, Groups and Warnings have the form that they have in the agent's status. The rest depends on Kind.
type Summary struct {
	Kind     string          `json:"kind"`
	User     announce.UserID `json:"user"`
	Groups   []api.Group     `json:"groups"`
	Warnings []api.Warning   `json:"warnings"`

	Profile *ProfileSummary  `json:"profile,omitzero"`
	Device  *DeviceSummary   `json:"device,omitzero"`
	Bundle  *BundleSummary   `json:"bundle,omitzero"`
	Users   []ProfileSummary `json:"users,omitzero"`
}

// ProfileSummary is a user.
type ProfileSummary struct {
	ID             announce.UserID    `json:"id"`
	Name           string             `json:"name"`
	Organization   string             `json:"organization"`
	Rights         []string           `json:"rights"`
	EmergencyGroup announce.GroupID   `json:"emergency_group"`
	Groups         []announce.GroupID `json:"groups"`
	// N2 is the most groups that the user may be affiliated to at once.
	N2                int                        `json:"n2"`
	FunctionalAliases []groupcfg.FunctionalAlias `json:"functional_aliases"`
}

// DeviceSummary is a device's settings.
type DeviceSummary struct {
	Interfaces []string      `json:"interfaces"`
	Timing     string        `json:"timing"`
	TFE1       string        `json:"tfe1"`
	TFE2       string        `json:"tfe2"`
	Fixed      *api.Location `json:"fixed,omitzero"`
	GPSD       string        `json:"gpsd,omitzero"`
	AlertAreas []string      `json:"alert_areas"`
	Server     string        `json:"server,omitzero"`

	Relay       bool              `json:"relay"`
	HostedUsers []announce.UserID `json:"hosted_users"`
	Listen      string            `json:"listen,omitzero"`
	TAK         string            `json:"tak,omitzero"`
	Button      string            `json:"button,omitzero"`
	// Hooks holds their programs.
	Hooks []string `json:"hooks"`
}

// BundleSummary is a bundle's provenance. Unless SignerChecked, anyone could have made it.
type BundleSummary struct {
	Serial        uint64    `json:"serial"`
	Issued        time.Time `json:"issued"`
	Signer        string    `json:"signer"`
	SignerChecked bool      `json:"signer_checked"`
}

// SummaryOf summarises a file.
func SummaryOf(config *groupcfg.Config) Summary {
	s := Summary{
		Kind:     "group-document",
		Groups:   api.DescribeGroups(config.Groups, ""),
		Warnings: api.DescribeWarnings(config.Warnings),
	}
	switch {
	case config.Device != nil:
		s.describeDevice("device", config.Device)
	case config.Bundle != nil:
		s.describeDevice("bundle", config.Bundle.Device)
	case config.Profile != nil:
		s.describeUser("user-profile", *config.Profile)
	case config.Fleet != nil:
		s.Kind = "fleet"
		s.Groups = api.DescribeGroups(config.Fleet.Groups, "")
		for i, g := range s.Groups {
			s.Groups[i].Sealed = g.Sealed || config.Fleet.NeedsKey(g.ID)
		}
		for _, user := range config.Fleet.Users {
			s.Users = append(s.Users, profileOf(user))
		}
	}
	return s
}

func profileOf(p groupcfg.Profile) ProfileSummary {
	profile := ProfileSummary{
		ID:                p.ID,
		Name:              p.Name,
		Organization:      p.Organization,
		Rights:            p.Rights.Names(),
		EmergencyGroup:    cmp.Or(p.EmergencyGroup, p.SelectedGroup),
		Groups:            append([]announce.GroupID{}, p.Groups...),
		N2:                p.N2,
		FunctionalAliases: append([]groupcfg.FunctionalAlias{}, p.FunctionalAliases...),
	}
	if len(p.Groups) == 1 {
		profile.EmergencyGroup = cmp.Or(profile.EmergencyGroup, p.Groups[0])
	}
	return profile
}

func (s *Summary) describeUser(kind string, user groupcfg.Profile) {
	s.Kind = kind
	s.User = user.ID
	s.Profile = new(profileOf(user))
}

func (s *Summary) describeDevice(kind string, d *groupcfg.Device) {
	s.describeUser(kind, d.User)
	if sole := d.SoleGroup(); sole != nil {
		s.Profile.EmergencyGroup = cmp.Or(s.Profile.EmergencyGroup, sole.ID)
	}
	s.Groups = api.DescribeGroups(d.Groups, s.Profile.EmergencyGroup)
	s.Device = &DeviceSummary{
		Interfaces:  d.Interfaces,
		Timing:      d.OffNetwork.Timing.String(),
		TFE1:        d.OffNetwork.TFE1.String(),
		TFE2:        d.OffNetwork.TFE2.String(),
		Fixed:       api.DescribeLocation(d.Location.Fixed),
		GPSD:        d.Location.GPSD,
		AlertAreas:  []string{},
		Relay:       d.Gateway.Relay,
		HostedUsers: []announce.UserID{},
		Listen:      d.Gateway.Listen,
		Hooks:       []string{},
	}
	for _, user := range d.Gateway.Users {
		s.Device.HostedUsers = append(s.Device.HostedUsers, user.Profile.ID)
	}
	for _, hook := range d.Hooks {
		s.Device.Hooks = append(s.Device.Hooks, hook.Run[0])
	}
	if tak := d.Gateway.TAK; tak != nil {
		s.Device.TAK = fmt.Sprint(tak.Address, " on ", tak.Interface)
	}
	if b := d.Button; b != nil {
		s.Device.Button = fmt.Sprintf("key %d of %s, held for %v", b.Key, b.Device, b.Hold)
	}
	if d.Server != nil {
		s.Device.Server = d.Server.Address.String()
	}
	for _, area := range d.AlertAreas {
		s.Device.AlertAreas = append(s.Device.AlertAreas, area.Name)
	}
}

// Print writes all but the warnings.
func (s Summary) Print(p *Printer) {
	var table facts
	kind := strings.ReplaceAll(s.Kind, "-", " ")
	if s.Kind == "device" || s.Kind == "fleet" {
		kind += " file"
	}
	table.add("File", "a valid "+kind)
	if s.Bundle != nil {
		table.addBundle(s.Bundle)
	}
	if s.Profile != nil {
		table.addProfile(s.Profile)
	}
	if s.Device != nil {
		table.addDevice(s.Device)
	}
	if s.Users != nil {
		table.add("Users", fmt.Sprint(len(s.Users)), "which --json lists")
	}
	p.Table("", table)
	if len(s.Groups) > 0 {
		p.Blank()
		p.Groups(s.Groups)
	}
}

// facts is a table of labels and values.
type facts []Row

// add leaves out a row that would have no value.
func (f *facts) add(label string, values ...string) {
	if value := strings.Join(values, ", "); value != "" {
		*f = append(*f, Row{Cells: []string{label, value}})
	}
}

func (f *facts) addBundle(b *BundleSummary) {
	trust := "which is NOT CHECKED; --trust fleet.pub does that"
	if b.SignerChecked {
		trust = "which is trusted"
	}
	f.add("Issued", fmt.Sprintf("%s, serial %d", b.Issued.Format(time.RFC3339), b.Serial))
	f.add("Signed by", b.Signer[:16], trust)
}

func (f *facts) addProfile(user *ProfileSummary) {
	f.add("User", string(user.ID))
	f.add("Name", user.Name)
	f.add("Organization", user.Organization)
	f.add("Rights", user.Rights...)
	f.add("Alerts go to", string(user.EmergencyGroup))
}

func (f *facts) addDevice(d *DeviceSummary) {
	f.add("Interfaces", d.Interfaces...)
	f.add("Timing", d.Timing, "TFE1 "+d.TFE1, "TFE2 "+d.TFE2)
	f.add("Server", d.Server)
	f.add("gpsd", d.GPSD)
	if d.Fixed != nil {
		f.add("Fixed position", fmt.Sprintf("%.5f, %.5f", d.Fixed.Lat, d.Fixed.Lon))
	}
	f.add("Alert areas", d.AlertAreas...)
	if d.Relay {
		f.add("Relay", "on")
	}
	if len(d.HostedUsers) > 0 {
		f.add("Hosts", Count(len(d.HostedUsers), "user"), "which --json lists")
	}
	f.add("HTTPS on", d.Listen)
	f.add("TAK", d.TAK)
	f.add("Button", d.Button)
	f.add("Hooks", d.Hooks...)
}
