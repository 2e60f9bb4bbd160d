package groupcfg_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func TestGatewayAndControlSettings(t *testing.T) {
	const device = "user: {id: 'sip:g@x', organization: O}\ninterfaces: [a, b]\n" +
		"groups: [{id: 'sip:ops@x', name: ops, l2_group_id: 00A1B2}]\n"
	load := func(settings string) (*groupcfg.Config, error) {
		return groupcfg.Load(testenv.WriteFiles(t, "device.yaml", device+settings, "token", "0123456789abcdef\n", "short", "1234"))
	}
	config, err := load("gateway: {relay: true, tak: {interface: a}, users: [{id: 'sip:w@x', api_token_file: token}]}\n" +
		"button: {device: /dev/x, key: 148}\nhooks: [{on: Alert, run: siren}, {on: cancelled-by-other, run: siren}]")
	testenv.Must(t, err)
	d := config.Device
	hosted := d.Hosted(d.Gateway.Users[0])
	got := fmt.Sprint(d.OffNetwork.BothIPVersions, d.Gateway.TAK.Address, d.Button.Hold, d.Hooks[0].Timeout)
	if want := "true 239.2.3.1:6969 1s 10s"; got != want {
		t.Errorf("the defaults are %s; want %s", got, want)
	}
	inherits := hosted.User.Organization == "O" && len(hosted.Groups) == 1
	if !inherits || hosted.Gateway.Relay || hosted.Hooks != nil {
		t.Errorf("the hosted user has %+v", hosted)
	}
	for _, test := range []struct{ settings, want string }{
		{"gateway: {listen: '0.0.0.0:8443'}", "add names"},
		{"gateway: {names: [a.example]}", "listen"},
		{"gateway: {listen: '10.0.0.1', certificate_file: token}", "certificate and its key"},
		{"gateway: {users: [{id: 'sip:g@x'}]}", "give each their own"},
		{"gateway: {users: [{id: 'sip:w@x', api_token_file: short}]}", "at least 16"},
		{"gateway: {users: [{id: 'sip:w@x', groups: [opz]}]}", "opz"},
		{"gateway: {credentials: [{user: 'sip:w@x', token_file: token}]}", "only for a relay with a server"},
		{"gateway: {tak: {}}", "name the interface"},
		{"gateway: {tak: {interface: a, address: '10.0.0.1:6969'}}", "multicast"},
		{"gateway: {users: [{id: 'sip:v@x', api_token_file: token}, {id: 'sip:w@x', api_token_file: token}]}", "give each their own"},
		{"button: {device: /dev/x}", "evtest"},
		{"button: {device: /dev/x, key: 1, hold: 1ms}", "hold"},
		{"hooks: [{on: [alert], run: siren --loud}]", "not given to a shell"},
		{"hooks: [{on: [alarm], run: siren}]", "alarm"},
		{"console_listen: '0.0.0.0:80'", "only for loopback"},
	} {
		_, err := load(test.settings)
		if err == nil || !strings.Contains(err.Error(), test.want) || !strings.Contains(err.Error(), "device.yaml:4") {
			t.Errorf("%s: %v; want %q", test.settings, err, test.want)
		}
	}
}
