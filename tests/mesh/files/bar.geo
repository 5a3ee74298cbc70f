// The source of the Gmsh files here: a 2 x 1 x 1 bar of two volumes. Each name gives the version and the encoding.
// gmsh -3 bar.geo -setnumber tets 1 -order 2 -format msh22 -bin -o tet10_22_binary.msh
DefineConstant[tets = 0, wedges = 0];
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0}; Point(9) = {9, 9, 9};
Line(1) = {1, 2}; Line(2) = {2, 3};
Extrude {0, 1, 0} { Curve{1, 2}; }
Transfinite Curve{:} = 2;
Transfinite Surface{:};
If (tets)
  Extrude {0, 0, 1} { Surface{:}; Layers{1}; }
Else
  halves() = Surface{:};
  Recombine Surface{halves({0 : 1 - wedges})};
  Extrude {0, 0, 1} { Surface{halves()}; Layers{1}; Recombine; }
EndIf
Physical Volume("near half", 5) = {1};
Physical Volume("far", 6) = {2};
Physical Volume("all", 7) = {1, 2};
Physical Surface("top", 1) = Surface In BoundingBox{-1, -1, 0.9, 3, 2, 2};
Physical Surface(2) = Surface In BoundingBox{1.9, -1, -1, 3, 2, 2};
Physical Curve("edge", 1) = {1, 2};
Physical Point("corner", 1) = {3};
Physical Point("loose", 3) = {9};
Mesh.SecondOrderIncomplete = 1;
