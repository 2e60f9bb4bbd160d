// Package provision turns a fleet into one signed bundle for each device.
package provision

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/uri"
	"github.com/mcue/mcue/platform"
)

const publicKeyName = "fleet.pub"

// Options says where and what to write.
type Options struct {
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
	if summary.Serial, err = o.Secrets.nextSerial(now); err != nil {
		return summary, err
	}

	var authorityPEM string
	if fleet.System != nil {
		if authorityPEM, err = o.Secrets.certify(fleet.Organization, fleet.System, now); err != nil {
			return summary, err
		}
	}

	stems := fileStems(fleet.Users, func(user *groupcfg.Profile) string { return string(user.ID.Canonical()) })
	for i, user := range fleet.Users {
		file := filepath.Join(o.Out, stems[i]+groupcfg.BundleSuffix)
		var signed []byte
		device, err := o.Secrets.equip(fleet, user, authorityPEM)
		if err == nil {
			signed, err = groupcfg.SignBundle(device, summary.Serial, now, key)
		}
		if err == nil {
			err = errors.Join(platform.WriteFile(file, signed, 0o600), writeAPITokens(fleet, device, o.Out, stems))
		}
		if err != nil {
			return summary, fmt.Errorf("%s: %w", user.ID, err)
		}
		summary.Bundles = append(summary.Bundles, Bundle{user.ID, file})
	}
	summary.findStale(o.Out, stems)

	public, err := encodePublicKey(key)
	if err == nil {
		err = platform.WriteFile(summary.PublicKey, public, 0o644)
	}
	if err == nil && authorityPEM != "" {
		err = platform.WriteFile(filepath.Join(o.Out, authorityFile), []byte(authorityPEM), 0o644)
	}
	if err == nil && o.XML {
		err = writeDocuments(fleet, o.Out, stems)
	}
	return summary, err
}

// writeAPITokens puts each hosted user's token beside the bundles, for their own device.
func writeAPITokens(fleet *groupcfg.Fleet, gateway *groupcfg.Device, out string, stems []string) (err error) {
	for _, hosted := range gateway.Gateway.Users {
		i := slices.IndexFunc(fleet.Users, func(user groupcfg.Profile) bool { return user.ID == hosted.Profile.ID })
		err = errors.Join(err, platform.WriteFile(filepath.Join(out, stems[i]+apiTokenSuffix), []byte(hosted.APIToken+"\n"), 0o600))
	}
	return err
}

// WriteFleet writes a fleet file into a folder and provisions it there, for a drill or a test. It returns the file's path, and the bundles by user.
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
	files, _ := os.ReadDir(out) // It has just been written to.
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

// fileStem makes a name from the user part of an ID that is safe on any file system, a USB stick's included.
func fileStem(id string) string {
	const longest = 40
	user := uri.UserPart(id)
	stem := []rune(strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("-+.", r) {
			return unicode.ToLower(r)
		}
		return '_'
	}, strings.TrimLeft(user, ".-")))
	if len(stem) == 0 {
		return "_"
	}
	return string(stem[:min(len(stem), longest)])
}

// fileStems adds a hash of the ID to the names that would otherwise be the same.
func fileStems[T any](items []T, id func(*T) string) []string {
	stems, uses := make([]string, len(items)), make(map[string]int)
	for i := range items {
		stems[i] = fileStem(id(&items[i]))
		uses[stems[i]]++
	}
	for i, stem := range stems {
		if uses[stem] > 1 {
			stems[i] += "~" + shortHash(id(&items[i]))
		}
	}
	return stems
}
