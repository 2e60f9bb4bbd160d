// Package provision turns a fleet into one signed bundle for each device.
package provision

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/platform"
)

const publicKeyName = "fleet.pub"

// Options says where and what to write.
type Options struct {
	// Out is the folder for the bundles.
	Out     string
	Secrets Secrets
	// XML also writes the 3GPP group documents and user profiles.
	XML bool
}

// Summary says what was written.
type Summary struct {
	Serial    uint64   `json:"serial"`
	Bundles   []Bundle `json:"bundles"`
	PublicKey string   `json:"public_key"`
	Secrets   Secrets  `json:"secrets"`
	// Stale lists bundles in the folder that belong to no user of the fleet now. They still hold keys.
	Stale []string `json:"stale"`
}

// Bundle is one user's file.
type Bundle struct {
	User announce.UserID `json:"user"`
	File string          `json:"file"`
}

// Write writes the fleet's bundles, each atomically, and makes the keys that are still missing.
func Write(fleet *groupcfg.Fleet, o Options, now time.Time) (Summary, error) {
	summary := Summary{PublicKey: filepath.Join(o.Out, publicKeyName), Secrets: o.Secrets, Stale: []string{}}
	if err := os.MkdirAll(string(o.Secrets), 0o700); err != nil {
		return summary, fmt.Errorf("%w; choose another folder for the keys with --secrets", err)
	}
	// Two runs at once could each make a key, and hand out both.
	held, err := platform.OpenStateDir(string(o.Secrets))
	if err != nil {
		return summary, fmt.Errorf("%s is in use by another run; wait for that to end", o.Secrets)
	}
	defer held.Close()
	if err := os.MkdirAll(o.Out, 0o700); err != nil {
		return summary, err
	}
	key, err := o.Secrets.signingKey()
	if err != nil {
		return summary, err
	}
	if err := fleet.SupplyKeys(o.Secrets.groupKey); err != nil {
		return summary, err
	}
	summary.Serial, err = o.Secrets.nextSerial(now)
	if err != nil {
		return summary, err
	}

	p := provisioning{Options: o, fleet: fleet, key: key, serial: summary.Serial, now: now}
	p.stems = fileStems(fleet.Users, func(user *groupcfg.Profile) string { return string(user.ID.Canonical()) })
	if fleet.System != nil {
		p.authorityPEM, err = o.Secrets.certify(fleet.Organization, fleet.System, now)
		if err != nil {
			return summary, err
		}
	}
	for i, user := range fleet.Users {
		file := filepath.Join(o.Out, p.stems[i]+groupcfg.BundleSuffix)
		if err := p.writeBundle(user, file); err != nil {
			return summary, fmt.Errorf("%s: %w", user.ID, err)
		}
		summary.Bundles = append(summary.Bundles, Bundle{user.ID, file})
	}
	summary.findStale(o.Out, p.stems)
	return summary, p.writeShared()
}

// provisioning is one run of [Write], once it has its keys.
type provisioning struct {
	Options
	fleet  *groupcfg.Fleet
	key    ed25519.PrivateKey
	serial uint64
	now    time.Time
	// authorityPEM is the CA's certificate. It is empty for a fleet without a server.
	authorityPEM string
	// stems holds each user's file name without its suffix, in the order of the fleet's users.
	stems []string
}

func (p *provisioning) writeBundle(user groupcfg.Profile, file string) error {
	device, err := p.Secrets.equip(p.fleet, user, p.authorityPEM)
	if err != nil {
		return err
	}
	signed, err := groupcfg.SignBundle(device, p.serial, p.now, p.key)
	if err != nil {
		return err
	}
	err = platform.WriteFile(file, signed, 0o600)
	return errors.Join(err, p.writeAPITokens(device))
}

// writeAPITokens puts each hosted user's token beside the bundles, for their own device.
func (p *provisioning) writeAPITokens(gateway *groupcfg.Device) (err error) {
	for _, hosted := range gateway.Gateway.Users {
		i := slices.IndexFunc(p.fleet.Users, func(user groupcfg.Profile) bool { return user.ID == hosted.Profile.ID })
		file := filepath.Join(p.Out, p.stems[i]+apiTokenSuffix)
		err = errors.Join(err, platform.WriteFile(file, []byte(hosted.APIToken+"\n"), 0o600))
	}
	return err
}

// writeShared writes what belongs to no one device: the public key, the CA's certificate and the 3GPP documents.
func (p *provisioning) writeShared() error {
	public, err := encodePublicKey(p.key)
	if err != nil {
		return err
	}
	if err := platform.WriteFile(filepath.Join(p.Out, publicKeyName), public, 0o644); err != nil {
		return err
	}
	if p.authorityPEM != "" {
		if err := platform.WriteFile(filepath.Join(p.Out, authorityFile), []byte(p.authorityPEM), 0o644); err != nil {
			return err
		}
	}
	if p.XML {
		return writeDocuments(p.fleet, p.Out, p.stems)
	}
	return nil
}

// WriteFleet writes a fleet file into a folder and provisions it there, for a drill or a test.
// It returns the file's path, and the bundles by user.
func WriteFleet(dir, text string) (fleetFile string, bundles map[announce.UserID]string, err error) {
	fleetFile = filepath.Join(dir, "fleet.yaml")
	if err := os.WriteFile(fleetFile, []byte(text), 0o600); err != nil {
		return "", nil, err
	}
	config, err := groupcfg.Load(fleetFile)
	if err != nil {
		return "", nil, err
	}
	summary, err := Write(config.Fleet, Options{Out: dir, Secrets: SecretsOf(fleetFile)}, time.Now())
	bundles = make(map[announce.UserID]string)
	for _, bundle := range summary.Bundles {
		bundles[bundle.User] = bundle.File
	}
	return fleetFile, bundles, err
}

func (s *Summary) findStale(out string, stems []string) {
	current := slices.Sorted(slices.Values(stems))
	files, _ := os.ReadDir(out) // The folder has just been written to, so it is there.
	for _, file := range files {
		stem, isBundle := strings.CutSuffix(file.Name(), groupcfg.BundleSuffix)
		if _, found := slices.BinarySearch(current, stem); isBundle && !found {
			s.Stale = append(s.Stale, filepath.Join(out, file.Name()))
		}
	}
}

func writeDocuments(fleet *groupcfg.Fleet, out string, userStems []string) error {
	write := func(folder, stem string, document []byte) error {
		if err := os.MkdirAll(filepath.Join(out, folder), 0o700); err != nil {
			return err
		}
		return platform.WriteFile(filepath.Join(out, folder, stem+".xml"), document, 0o600)
	}
	for i, stem := range fileStems(fleet.Groups, func(g *groupcfg.Group) string { return string(g.ID.Canonical()) }) {
		document, err := fleet.Groups[i].Document()
		if err == nil {
			err = write("groups", stem, document)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", fleet.Groups[i].ID, err)
		}
	}
	for i, stem := range userStems {
		if err := write("users", stem, fleet.Users[i].Document()); err != nil {
			return err
		}
	}
	return nil
}
