//go:build unix

package provision_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func TestProvision(t *testing.T) {
	const groups = "organization: Fire\ninterfaces: [e0]\ngroups: [{id: 'sip:ops@x', l2_group_id: 00A1B2, members: all, sealed: true}]\n"
	out, secrets := t.TempDir(), provision.Secrets(t.TempDir())
	write := func(users string, now time.Time) (provision.Summary, *groupcfg.Bundle) {
		config, err := groupcfg.Load(testenv.WriteFiles(t, "fleet.yaml", groups+"users: "+users))
		testenv.Must(t, err)
		summary, err := provision.Write(config.Fleet, provision.Options{Out: out, Secrets: secrets}, now)
		testenv.Must(t, err)
		config, err = groupcfg.Load(summary.Bundles[0].File)
		testenv.Must(t, err)
		return summary, config.Bundle
	}

	// These IDs would share a name on a USB stick, or leave the folder.
	summary, first := write("[{id: 'sip:a@x'}, {id: 'sip:A@x'}, {id: 'sip:a@y'}, {id: 'sip:../../b@x'}]", time.Now())
	names := make(map[string]bool)
	for _, bundle := range summary.Bundles {
		info, err := os.Stat(bundle.File)
		testenv.Must(t, err)
		names[strings.ToLower(info.Name())] = true
		if filepath.Dir(bundle.File) != out || info.Mode() != 0o600 {
			t.Errorf("%s has mode %v", bundle.File, info.Mode())
		}
	}
	if len(names) != 4 {
		t.Errorf("four users have the files %v", names)
	}

	summary, second := write("[{id: 'sip:c@x'}]", time.Unix(0, 0))
	if second.Succeeds(first, nil) != nil || first.Succeeds(second, nil) == nil {
		t.Errorf("serial %d, then %d with the clock wrong", first.Serial, second.Serial)
	}
	if first.Device.Groups[0].Keys[0] != second.Device.Groups[0].Keys[0] || len(summary.Stale) != 4 {
		t.Errorf("the key changed, or the stale bundles are %v", summary.Stale)
	}
}

func TestEachBundleHoldsItsOwnUsersToken(t *testing.T) {
	const fleet = "organization: Fire\nusers: [{id: 'sip:a@x'}, {id: 'sip:a@y'}]\ngroups: [{id: 'sip:ops@x', members: all}]\n" +
		"server: {address: localhost, service_uri: 'sip:s@x'}\n"
	fleetFile, bundles, err := provision.WriteFleet(t.TempDir(), fleet)
	testenv.Must(t, err)
	tokens := make(map[groupcfg.Secret]bool)
	for user, file := range bundles {
		config, err := groupcfg.Load(file)
		testenv.Must(t, err)
		token := config.Bundle.Device.Server.Token
		if token == "" || token != provision.SecretsOf(fleetFile).Token(user) {
			t.Errorf("the bundle of %s does not hold the token that the server knows them by", user)
		}
		tokens[token] = true
	}
	if len(tokens) != 2 {
		t.Errorf("two users have %d tokens between them", len(tokens))
	}
}
