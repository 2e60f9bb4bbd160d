package drill

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/lab/scenario"
	"github.com/mcue/mcue/prose"
)

// This file writes the fleet and device files that a scenario stands for. Its names need no quoting.

const firstL2GroupID = 0x00D811

// domain is under .invalid, which RFC 2606 keeps from ever being anyone's.
func domain(system scenario.Name) string { return string(cmp.Or(system, "mcue")) + ".invalid" }

func (r *run) userID(name scenario.Name) announce.UserID {
	return announce.UserID("sip:" + string(name) + "@" + domain(r.Devices[r.Device(name)].System))
}

func (r *run) groupID(name scenario.Name) announce.GroupID {
	g := r.Groups[slices.IndexFunc(r.Groups, func(g scenario.Group) bool { return g.Name == name })]
	return announce.GroupID("sip:" + string(name) + "@" + domain(g.System))
}

// list writes a YAML sequence on one line.
func list[T ~string](items []T) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = string(item)
	}
	return "[" + strings.Join(texts, ", ") + "]"
}

type serverAddresses struct{ clients, partners string }

// writeFiles also starts the servers, if all could be written.
func (r *run) writeFiles(ctx context.Context) error {
	dir := r.field.Dir()
	write := func(name, text string) error { return os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600) }
	var errs []error
	for _, g := range r.Groups {
		errs = append(errs, write(string(g.Name)+".key", prose.NewKey().Hex()))
	}
	addresses := make([]serverAddresses, len(r.Systems))
	for i := range addresses {
		var err error
		addresses[i].clients, addresses[i].partners, err = r.field.ServerAddresses(ctx, i)
		errs = append(errs, err)
	}
	fleets := make([]string, len(r.Systems))
	for i, system := range r.Systems {
		home := filepath.Join(dir, string(system)+".system")
		err := os.Mkdir(home, 0o700)
		if err == nil {
			fleets[i], _, err = provision.WriteFleet(home, r.fleetFile(i, addresses))
		}
		errs = append(errs, err)
	}
	for _, d := range r.Devices {
		if d.Coverage {
			token := provision.SecretsOf(fleets[r.system(d.System)]).Token(r.userID(d.Name))
			errs = append(errs, write(string(d.Name)+".token", string(token)))
		}
	}
	for n, d := range r.Devices {
		r.files = append(r.files, filepath.Join(dir, string(d.Name)+".yaml"))
		errs = append(errs, write(string(d.Name)+".yaml", r.deviceFile(n, addresses)))
	}
	for i, file := range fleets {
		if errors.Join(errs...) == nil {
			errs = append(errs, r.field.StartServer(ctx, i, file))
		}
	}
	return errors.Join(errs...)
}

// groupLine describes a group, whose key is in the folder keys. The caller adds to the mapping, and closes it.
func (r *run) groupLine(i int, keys string) string {
	g := r.Groups[i]
	line := fmt.Sprintf("  - {id: %q, name: %s, l2_group_id: %06X, preconfigured: %v",
		r.groupID(g.Name), g.Name, firstL2GroupID+i, g.Preconfigured)
	if g.Sealed {
		line += fmt.Sprintf(", key_file: %s%s.key", keys, g.Name)
	}
	return line
}

func (r *run) userFields(d scenario.Device) string {
	rights := slices.Clone(d.Rights)
	if d.Relay {
		rights = append(rights, "relay")
	}
	if len(d.LANs) == 0 {
		rights = append(rights, "no-off-network")
	}
	return fmt.Sprintf("id: %q, organization: %q, emergency_group: %s, implicit_affiliations: %s, rights: %s",
		r.userID(d.Name), strings.TrimSpace("Drill "+string(d.System)), d.Groups[0], list(d.Groups), list(rights))
}

func (r *run) fleetFile(system int, addresses []serverAddresses) string {
	var text strings.Builder
	own, address := r.Systems[system], addresses[system]
	fmt.Fprintf(&text, "organization: Drill\nserver:\n  address: %[1]q\n  listen: [%[1]q]\n  service_uri: sip:mcptt@%[2]s\n",
		address.clients, domain(own))
	if len(r.Systems) > 1 {
		fmt.Fprintf(&text, "  partner_listen: %q\n  partners:\n", address.partners)
	}
	var permits []string
	for i, other := range r.Systems {
		if other != own {
			fmt.Fprintf(&text, "    - {system: %s, address: %q, ca_file: ../%s.system/ca.pem, may_regroup_users: true}\n",
				domain(other), addresses[i].partners, other)
			permits = append(permits, fmt.Sprintf("{system: %s, all_users: true}", domain(other)))
		}
	}
	text.WriteString("groups:\n")
	for i, g := range r.Groups {
		text.WriteString(r.groupLine(i, "../"))
		if g.Preconfigured {
			text.WriteString(", members: all")
		}
		fmt.Fprintf(&text, ", partners: %s}\n", list(permits))
	}
	text.WriteString("users:\n")
	for _, d := range r.Devices {
		if d.System == own {
			fmt.Fprintf(&text, "  - {%s, groups: %s}\n", r.userFields(d), list(d.Groups))
		}
	}
	return text.String()
}

func (r *run) deviceFile(n int, addresses []serverAddresses) string {
	var text strings.Builder
	d := r.Devices[n]
	version := 4
	if len(d.LANs) > 0 && slices.Contains(r.LANs, scenario.LAN{Name: d.LANs[0], IPv6: true}) {
		version = 6
	}
	fmt.Fprintf(&text, "user: {%s}\ninterfaces: %s\n", r.userFields(d), list(d.LANs))
	fmt.Fprintf(&text, "off_network: {timing: %v, tfe1: %v, tfe2: %v}\n", r.Timing, r.TFE1, r.TFE2)
	// The devices stand in a grid, so that a map can tell them apart.
	fmt.Fprintf(&text, "location: {fixed: {lat: %.4f, lon: %.4f}}\n", 48.1173+0.0003*float64(n%30), 11.5167+0.0005*float64(n/30))
	text.WriteString("groups:\n")
	for i, g := range r.Groups {
		if g.Preconfigured || slices.Contains(d.Groups, g.Name) {
			fmt.Fprintf(&text, "%s, ip_version: %d}\n", r.groupLine(i, ""), version)
		}
	}
	if d.Coverage {
		fmt.Fprintf(&text, "server: {address: %q, service_uri: \"sip:mcptt@%s\", token_file: %s.token, ca_file: %s.system/ca.pem}\n",
			addresses[r.system(d.System)].clients, domain(d.System), d.Name, d.System)
	}
	fmt.Fprintf(&text, "gateway:\n  relay: %v\n  users:\n", d.Relay)
	for _, guest := range r.Devices {
		if guest.Host != d.Name {
			continue
		}
		fmt.Fprintf(&text, "    - {%s, groups: %s", r.userFields(guest), list(guest.Groups))
		if guest.Coverage {
			fmt.Fprintf(&text, ", server_token_file: %s.token", guest.Name)
		}
		text.WriteString("}\n")
	}
	return text.String()
}
